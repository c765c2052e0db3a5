// Making elements. Text only ever enters the page as text.

export const $ = (selector, root = document) => root.querySelector(selector);
export const $$ = (selector, root = document) => [...root.querySelectorAll(selector)];

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name.slice(2), value);
    else if (value === true) element.setAttribute(name, "");
    else if (value !== false && value != null) element.setAttribute(name, value);
  }
  element.append(...children.flat().filter((child) => child != null && child !== false && child !== ""));
  return element;
}

export const html = (tag, attributes = {}, ...children) =>
  fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/**
 * Give `parent` these children by changing only what differs, which spares the browser most of a redraw.
 * They may have no listeners, since a child that is like the one in its place is not itself put in.
 */
export function update(parent, children) {
  const present = [...parent.childNodes];
  for (const spare of present.slice(children.length)) spare.remove();
  children.forEach((wanted, i) => {
    const node = present[i];
    if (!node) parent.append(wanted);
    else if (node.nodeName !== wanted.nodeName) node.replaceWith(wanted);
    else if (node.isEqualNode(wanted)) return;
    else if (node instanceof Text) node.data = wanted.data;
    else {
      for (const name of node.getAttributeNames()) if (!wanted.hasAttribute(name)) node.removeAttribute(name);
      for (const { name, value } of wanted.attributes)
        if (node.getAttribute(name) !== value) node.setAttribute(name, value);
      update(node, [...wanted.childNodes]);
    }
  });
}

export function offer(select, names) {
  select.replaceChildren(...names.map((name) => new Option(name, name)));
}

/** A table whose rows are each headed by their first cell. */
export function table(header, rows) {
  const row = ([first, ...rest]) =>
    html(
      "tr",
      {},
      html("th", { scope: "row" }, first),
      rest.map((cell) => html("td", {}, cell)),
    );
  return html(
    "table",
    {},
    html(
      "thead",
      {},
      html(
        "tr",
        {},
        header.map((name) => html("th", { scope: "col" }, name)),
      ),
    ),
    html("tbody", {}, rows.map(row)),
  );
}

/** Fill `box` with an error and any buttons that mend it, or hide it when there is none. */
export function showProblem(box, error, ...remedies) {
  box.hidden = !error;
  box.classList.toggle("mild", Boolean(error?.mild));
  if (!error) return box.replaceChildren();
  const letters = [...(error.excerpt ?? "")]; // the server counts code points
  const [start, end] = error.span ?? [0, 0];
  const piece = (from, to) => letters.slice(Math.max(from, 0), to).join("");
  const excerpt = [
    piece(start - 100, start),
    end > start && html("mark", {}, piece(start, end)),
    piece(end, end + 160),
  ];
  box.replaceChildren(
    html("strong", {}, error.line ? `Line ${error.line}: ${error.message}` : capitalised(error.message)),
    letters.length ? html("pre", {}, excerpt) : "",
    html("p", {}, error.hint),
    ...remedies.filter(Boolean),
  );
}

/** A message may begin with a name from the model, whose case matters. */
const capitalised = (text) =>
  text.replace(/^(the|this|there|a|an|no|it)\b/, (word) => word[0].toUpperCase() + word.slice(1));

/** A remark above the figures, with any buttons; with no `content`, none. */
export function showNotice(content, ...buttons) {
  const close = {
    type: "button",
    class: "quiet",
    "aria-label": "Close this note",
    onclick: () => showNotice(""),
  };
  $("#notice").hidden = !content;
  $("#notice").replaceChildren(
    ...(content ? [html("p", {}, content), ...buttons, html("button", close, "×")] : []),
  );
}

export function showNotes(box, notes = [], warnings = []) {
  const remarks = notes.length ? [html("p", {}, notes.join(" "))] : [];
  update(box, [...warnings.map((text) => html("p", { class: "warning" }, text)), ...remarks]);
}
