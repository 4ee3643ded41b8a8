<template>
  <div :class="['form', { inline }]">
    <component :is="group.title ? 'details' : 'div'" v-for="group in groups" :key="group.title" :open="group.is_open">
      <summary v-if="group.title">{{ group.title }}</summary>
      <p v-if="group.note" class="quiet">{{ group.note }}</p>
      <component :is="part ? 'details' : 'div'" v-for="(controls, part) in [group.controls, group.more]" v-if="controls.length" :key="part" :class="{ more: part }">
        <summary v-if="part">More settings</summary>
        <div class="controls">
          <div v-for="own in controls" :key="own.name" :class="['control', { many: own.is_many }]">
            <span :title="own.name">{{ own.label }}</span>
            <div v-if="own.is_many" class="boxes">
              <label v-for="choice in own.choices" :key="choice">
                <input type="checkbox" :checked="chosen(own).includes(choice)" @change="toggle(own, choice)" />
                {{ choice }}
              </label>
            </div>
            <select v-else-if="own.choices.length" :aria-label="own.label" :value="text(own)" @change="send(own, $event.target.value)">
              <option v-for="choice in own.choices" :key="choice" :value="choice">{{ choice || "(not set)" }}</option>
            </select>
            <input v-else type="text" :list="`${_uid}-${own.name}`" :aria-label="own.label" :value="text(own)" @change="send(own, $event.target.value)" />
            <datalist :id="`${_uid}-${own.name}`"><option v-for="text in own.suggestions" :value="text" /></datalist>
            <small v-if="own.hint">{{ own.hint }}</small>
          </div>
        </div>
      </component>
    </component>
  </div>
</template>

<script>
module.exports = {
  // What has been entered stays until the server has answered, so the next click builds on it.
  data: () => ({ entered: {} }),
  watch: {
    groups() {
      this.entered = {};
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
      this.send(control, control.choices.filter((own) => now.includes(own) !== (own === choice)).join(","));
    },
    send(control, text) {
      this.entered = { ...this.entered, [control.name]: text };
      this.put([control.name, text]);
    },
  },
};
</script>
