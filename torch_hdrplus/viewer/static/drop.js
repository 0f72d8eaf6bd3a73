// Gradio's own file component loses some characters of a name, which the shown command needs.
async function send(files) {
  if (!files.length) return;
  const line = element.querySelector("span");
  const usual = [...line.childNodes];
  const sent = [];
  try {
    for (const file of files) {
      line.textContent = `Copying file ${sent.length + 1} of ${files.length}`;
      const body = new FormData();
      // The folder is named after the content, which two frames may share.
      body.append("files", file, `${Date.now()}-${sent.length}`);
      const answer = await fetch("gradio_api/upload", { method: "POST", body }).catch(() => null);
      if (!answer?.ok) {
        const reason = answer ? await answer.text() : "it cannot be read, is too large, or is a folder";
        trigger("upload", { refusal: `${file.name}: ${reason}` });
        return;
      }
      sent.push({ name: file.name, upload: (await answer.json())[0] });
    }
    trigger("upload", { files: sent });
  } finally {
    line.replaceChildren(...usual);
  }
}

element.addEventListener("change", (event) => {
  send([...event.target.files]);
  event.target.value = "";
});
document.addEventListener("dragover", (event) => event.preventDefault());
document.addEventListener("drop", (event) => {
  event.preventDefault();
  send([...event.dataTransfer.files]);
});
