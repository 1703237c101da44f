"use strict";
(() => {
  const COOL = [[40, 80, 255], [120, 255, 255]], WARM = [[220, 30, 30], [255, 255, 80]], GREEN = [70, 230, 110];
  const ZOOM = 3;

  async function unpack(image) {
    await image.decode();
    const context = new OffscreenCanvas(image.naturalWidth, image.naturalHeight).getContext("2d");
    context.drawImage(image, 0, 0);
    return context.getImageData(0, 0, image.naturalWidth, image.naturalHeight).data.filter((_, i) => i % 4 === 0);
  }

  async function start(viewer) {
    const find = (selector) => viewer.querySelector(selector);
    const shape = viewer.dataset.shape.split(",").map(Number), step = +viewer.dataset.step, high = +viewer.dataset.high;
    const [anatomy, values, outline] = await Promise.all([".anatomy", ".values", ".outline"].map((name) => unpack(find(name))));
    const sliders = [...viewer.querySelectorAll(".view input")], canvases = [...viewer.querySelectorAll("canvas")];
    const strides = [1, shape[0] * shape[2], shape[0]];
    const inPlane = (axis) => [0, 1, 2].filter((other) => other !== axis);

    function colour(value, low) {
      const [from, to] = value > 0 ? WARM : COOL, share = Math.min((Math.abs(value) - low) / (high - low), 1);
      return from.map((part, i) => part + (to[i] - part) * share);
    }

    function drawView(axis, position, low, showing) {
      const [across, up] = inPlane(axis), width = shape[across] * ZOOM, height = shape[up] * ZOOM;
      const pixels = new ImageData(width, height), base = position[axis] * strides[axis];
      const read = (data, column, row) => {
        const u = Math.min(Math.max((column + 0.5) / ZOOM - 0.5, 0), shape[across] - 1.001);
        const v = Math.min(Math.max((height - row - 0.5) / ZOOM - 0.5, 0), shape[up] - 1.001);
        const at = base + Math.floor(u) * strides[across] + Math.floor(v) * strides[up], a = u % 1, b = v % 1;
        const line = (i) => data[i] * (1 - a) + data[i + strides[across]] * a;
        return line(at) * (1 - b) + line(at + strides[up]) * b;
      };
      for (let row = 0; row < height; row++) {
        for (let column = 0; column < width; column++) {
          const grey = read(anatomy, column, row), value = (read(values, column, row) - 128) * step;
          const edge = showing && Math.abs(read(outline, column, row) - 110) < 50;
          const rgb = edge ? GREEN : showing && Math.abs(value) >= low ? colour(value, low) : [grey, grey, grey];
          pixels.data.set([...rgb, 255], 4 * (row * width + column));
        }
      }
      const context = Object.assign(canvases[axis], { width, height }).getContext("2d");
      context.putImageData(pixels, 0, 0);
      context.fillStyle = "rgba(255, 255, 255, 0.35)";
      context.fillRect((position[across] + 0.5) * ZOOM, 0, 1, height);
      context.fillRect(0, height - (position[up] + 0.5) * ZOOM, width, 1);
    }

    function draw() {
      const position = sliders.map((slider) => +slider.value), low = +find(".threshold").value;
      [0, 1, 2].forEach((axis) => drawView(axis, position, low, find(".overlay").checked));
      const value = (values[position.reduce((sum, index, axis) => sum + index * strides[axis], 0)] - 128) * step;
      find("output").textContent = value ? value.toFixed(1) : "within ±1.5";
      find(".low").textContent = low;
      const gap = 50 * low / high, rgb = (parts) => `rgb(${parts})`;
      find(".bar").style.background = `linear-gradient(90deg, ${rgb(COOL[1])}, ${rgb(COOL[0])} ${50 - gap}%, #444 0 ${50 + gap}%, ${rgb(WARM[0])} 0, ${rgb(WARM[1])})`;
    }

    canvases.forEach((canvas, axis) => {
      canvas.addEventListener("wheel", (event) => {
        event.preventDefault();
        sliders[axis].value = +sliders[axis].value - Math.sign(event.deltaY);
        draw();
      });
      canvas.addEventListener("click", (event) => {
        const box = canvas.getBoundingClientRect(), [across, up] = inPlane(axis);
        const size = Math.min(box.width / shape[across], box.height / shape[up]);
        sliders[across].value = Math.floor((event.clientX - box.left - box.width / 2) / size + shape[across] / 2);
        sliders[up].value = Math.floor(shape[up] / 2 - (event.clientY - box.top - box.height / 2) / size);
        draw();
      });
    });
    viewer.addEventListener("input", draw);
    draw();
    viewer.classList.add("ready");
  }

  document.querySelectorAll(".viewer[data-shape]").forEach(start);
})();
