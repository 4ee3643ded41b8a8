<template>
  <div ref="plot" class="chart"></div>
</template>

<script>
module.exports = {
  mounted() {
    // Plotly would register with the page's module loader if it could see one.
    window.plotlyLoaded ??= fetch(`${window.solara.rootPath}/static/assets/plotly.min.js`)
      .then((response) => response.text())
      .then((script) => new Function("define", "module", "exports", script)());
    this.draw();
  },
  beforeDestroy() {
    if (this.$refs.plot) window.Plotly?.purge(this.$refs.plot);
  },
  watch: {
    figure() {
      this.draw();
    },
  },
  methods: {
    async draw() {
      await window.plotlyLoaded;
      const plot = this.$refs.plot;
      if (!plot) return;
      const { data, layout } = JSON.parse(this.figure);
      // Plotly cannot turn a chart into one with other panels.
      const frame = `${Object.keys(layout).filter((name) => name.includes("axis"))} ${layout.height}`;
      if (frame !== this.frame) window.Plotly.purge(plot);
      this.frame = frame;
      plot.style.height = `${layout.height ?? 400}px`;
      const isMap = layout.dragmode === "pan";
      const tools = { modeBarButtons: [["zoomIn2d", "zoomOut2d", "autoScale2d"]], displaylogo: false };
      await window.Plotly.react(plot, data, layout, { ...tools, displayModeBar: isMap, responsive: true });
      plot.removeAllListeners("plotly_click");
      plot.on("plotly_click", (event) => {
        const bus = event.points[0].customdata;
        if (bus === undefined) return;
        this.pick(bus);
        setTimeout(() => document.querySelector(".page .form")?.scrollIntoView({ block: "center", behavior: "smooth" }), 700);
      });
    },
  },
};
</script>
