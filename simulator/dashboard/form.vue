<template>
  <div :class="['form', { inline }]">
    <component :is="group.title ? 'details' : 'div'" v-for="group in groups" :key="group.title" :open="group.is_open">
      <summary v-if="group.title">{{ group.title }}</summary>
      <p v-if="group.note" class="quiet">{{ group.note }}</p>
      <component :is="part ? 'details' : 'div'" v-for="(controls, part) in [group.controls, group.more]" v-if="controls.length" :key="part" :class="{ more: part }">
        <summary v-if="part">More settings</summary>
        <div class="controls">
          <div v-for="control in controls" :key="control.name" :class="['control', { many: control.is_many }]">
            <span :title="control.name">{{ control.label }}</span>
            <div v-if="control.is_many" class="boxes">
              <label v-for="choice in control.choices" :key="choice">
                <input type="checkbox" :checked="chosen(control).includes(choice)" @change="toggle(control, choice)" />
                {{ choice }}
              </label>
            </div>
            <select v-else-if="control.choices.length" :aria-label="control.label" :value="text(control)" @change="send(control, $event.target.value)">
              <option v-for="choice in control.choices" :key="choice" :value="choice">{{ choice || "(not set)" }}</option>
            </select>
            <input v-else type="text" :list="`${_uid}-${control.name}`" :aria-label="control.label" :value="text(control)" @change="send(control, $event.target.value)" />
            <datalist :id="`${_uid}-${control.name}`"><option v-for="text in control.suggestions" :value="text" /></datalist>
            <small v-if="control.hint">{{ control.hint }}</small>
          </div>
        </div>
      </component>
    </component>
  </div>
</template>

<script>
module.exports = {
  // What has been entered stays until the server has answered, so the next click builds on it.
  // An answer to an earlier change must not undo a later one, so the changes are numbered.
  data: () => ({ entered: {}, sent: 0 }),
  watch: {
    groups() {
      if (this.answered >= this.sent) this.entered = {};
    },
  },
  methods: {
    text(control) {
      return this.entered[control.name] ?? control.value;
    },
    chosen(control) {
      return this.text(control).split(",").filter(Boolean);
    },
    toggle(control, choice) {
      const now = this.chosen(control);
      this.send(control, control.choices.filter((other) => now.includes(other) !== (other === choice)).join(","));
    },
    send(control, text) {
      this.entered = { ...this.entered, [control.name]: text };
      this.sent = Math.max(this.sent, this.answered) + 1;
      this.put([control.name, text, this.sent]);
    },
  },
};
</script>
