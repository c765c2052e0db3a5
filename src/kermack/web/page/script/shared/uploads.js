// Files from the user. The data file and the last fit stay with the tab, so they outlast a reload.

const LIMIT = 20e6;
const kept = new Map();

export function remember(key, value) {
  kept.set(key, value);
  try {
    sessionStorage.removeItem(key);
    sessionStorage.setItem(key, JSON.stringify(value));
  } catch {
    // Too large for the browser to keep. After a reload, the page asks for the file again.
  }
}

export function recall(key) {
  try {
    if (!kept.has(key)) kept.set(key, JSON.parse(sessionStorage.getItem(key)));
  } catch {
    return null;
  }
  return kept.get(key);
}

/** The file's name and its content in base 64, or an error. */
export function upload(file, limit = LIMIT) {
  const failure = (problem, hint) => ({ error: { message: `${file.name} ${problem}`, hint } });
  if (file.size > limit)
    return failure(
      `is over the explorer's limit of ${limit / 1e6} MB`,
      "The command line reads larger files.",
    );
  if (!file.size) return failure("is empty", "Choose another file.");
  return new Promise((resolve) => {
    const reader = new FileReader();
    reader.onload = () =>
      resolve({ name: file.name, content: reader.result.slice(reader.result.lastIndexOf(",") + 1) });
    reader.onerror = () => resolve(failure("cannot be read", "Choose a file, not a folder."));
    reader.readAsDataURL(file);
  });
}

/** Call `take` with the files that are chosen after a click on `button`. */
export function onChoice(button, input, take) {
  button.addEventListener("click", () => input.click());
  input.addEventListener("change", async () => {
    if (input.files.length) await take([...input.files]);
    input.value = "";
  });
}

/** Call `take` with the files that are dropped anywhere on the page. */
export function onDrop(take) {
  const hover = (event, over) => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    document.body.classList.toggle("dropping", over);
  };
  addEventListener("dragover", (event) => hover(event, true));
  addEventListener("dragleave", (event) => event.relatedTarget || hover(event, false));
  addEventListener("drop", (event) => {
    hover(event, false);
    if (event.dataTransfer.files.length) take([...event.dataTransfer.files]);
  });
}
