// Gradio runs each of these scripts once, and gives it `element`, `trigger` and `watch`.
// Of the events that come while one is at work, it keeps only the last. So each holds all choices,
// and they stay on show until the list that answers the last one has come.
let turn = 0;
let wanted = null;

const ticks = () => [...element.querySelectorAll("[data-use]")];

function show() {
  const list = element.querySelector("ul")?.dataset;
  if (!list || Number(list.turn) === turn || Number(list.entry) !== wanted?.entry) wanted = null;
  if (!wanted) return;
  ticks().forEach((tick, at) => {
    tick.setAttribute("aria-checked", !wanted.left_out.includes(at));
    tick.closest("li").classList.toggle("unused", wanted.left_out.includes(at));
  });
}

element.addEventListener("click", (event) => {
  const { use, reference } = event.target.closest("button")?.dataset ?? {};
  if (use === undefined && reference === undefined) return;
  const list = element.querySelector("ul").dataset;
  const unused = ticks().flatMap((tick, at) => (tick.ariaChecked === "true" ? [] : [at]));
  const left = new Set(wanted?.left_out ?? unused);
  let named = wanted ? wanted.reference : list.named ? Number(list.named) : null;
  if (use === undefined) left.delete((named = reference ? Number(reference) : null));
  else if (!left.delete(Number(use))) left.add(Number(use));
  if (left.has(named)) named = null;
  wanted = { entry: Number(list.entry), turn: ++turn, left_out: [...left], reference: named };
  show();
  trigger("select", wanted);
});

watch("value", show);
