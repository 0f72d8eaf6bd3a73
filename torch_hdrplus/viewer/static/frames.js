// Gradio runs each of these scripts once, and gives it `element`, `trigger` and `watch`.
element.addEventListener("click", (event) => {
  const { use, reference } = event.target.closest("button")?.dataset ?? {};
  if (use !== undefined) trigger("select", { use: Number(use) });
  if (reference !== undefined) trigger("select", { reference: reference ? Number(reference) : null });
});
