// A click or an arrow key picks the middle of the crop. crop.js says where the crop then lies.
let box = null;

function drawMark() {
  const sheet = element.querySelector(".sheet");
  if (!sheet || !box) return;
  const { rows, columns } = sheet.dataset;
  ["top", "left", "height", "width"].forEach((side, at) => {
    element.style.setProperty(`--${side}`, `${(100 * box[at]) / (at % 2 ? columns : rows)}%`);
  });
}

element.addEventListener("click", (event) => {
  const area = event.target.closest(".sheet")?.getBoundingClientRect();
  if (!area) return;
  const [x, y] = [event.clientX - area.left, event.clientY - area.top];
  trigger("select", { x: x / area.width, y: y / area.height });
});

element.addEventListener("keydown", (event) => {
  const step = { ArrowUp: [0, 0.5], ArrowDown: [1, 0.5], ArrowLeft: [0.5, 0], ArrowRight: [0.5, 1] }[event.key];
  if (!step || !box) return;
  event.preventDefault();
  const { rows, columns } = element.querySelector(".sheet").dataset;
  trigger("select", { y: (box[0] + step[0] * box[2]) / rows, x: (box[1] + step[1] * box[3]) / columns });
});

document.addEventListener("crop-drawn", (event) => {
  box = event.detail;
  drawMark();
});
watch("value", drawMark);
