<template>
  <div class="slider">
    <button aria-label="One step back" :disabled="step < 1" @click="move(step - 1)">&#9664;</button>
    <input type="range" aria-label="Time" min="0" :max="last" :value="step" @input="slide($event.target.value)" />
    <button aria-label="One step on" :disabled="step >= last" @click="move(step + 1)">&#9654;</button>
  </div>
</template>

<script>
module.exports = {
  methods: {
    slide(value) {
      // Each step takes a moment to draw, so those that the slider only passes are skipped.
      clearTimeout(this.waiting);
      this.waiting = setTimeout(() => this.move(Number(value)), 150);
    },
  },
};
</script>
