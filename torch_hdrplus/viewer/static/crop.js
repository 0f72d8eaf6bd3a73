// The line between before and after. Its place is kept on `element`, which outlives each picture.
let split = 50;

function moveLine(percent) {
  split = Math.min(Math.max(percent, 0), 100);
  element.style.setProperty("--split", `${split}%`);
  element.querySelector(".pair")?.setAttribute("aria-valuenow", Math.round(split));
}

function follow(event) {
  const area = element.querySelector(".pair")?.getBoundingClientRect();
  if (area && event.buttons === 1) moveLine((100 * (event.clientX - area.left)) / area.width);
}

element.addEventListener("pointerdown", (event) => {
  element.setPointerCapture(event.pointerId);
  follow(event);
});
element.addEventListener("pointermove", follow);
element.addEventListener("keydown", (event) => {
  const step = { ArrowLeft: -5, ArrowRight: 5, Home: -100, End: 100 }[event.key];
  if (!step) return;
  event.preventDefault();
  moveLine(split + step);
});

watch("value", () => {
  moveLine(split);
  const detail = element.querySelector(".pair")?.dataset.box.split(",").map(Number);
  document.dispatchEvent(new CustomEvent("crop-drawn", { detail }));
});
