// Describes elements as plain objects, and changes the document only where it differs from them, so that
// focus, selection and scrolling survive each update. Strings become text nodes and never markup.

const SVG_TAGS = new Set(["svg", "path"]);
const described = new WeakMap();

const isShown = (value) => value !== null && value !== undefined && value !== false;

/** `selector` is `tag.class.class`. Of the attributes, `key` identifies an element among its siblings. */
export function h(selector, attributes, ...children) {
  const [tag, ...classes] = selector.split(".");
  const { key, ...rest } = attributes ?? {};
  const names = [...classes, rest.class].filter(Boolean).join(" ");
  return { tag, key, attributes: { ...rest, class: names || null }, children };
}

export function patch(parent, children) {
  const wanted = children.flat(Infinity).filter((child) => isShown(child) && child !== "");
  const identities = identify(wanted);
  const present = new Map([...parent.childNodes].map((node) => [described.get(node)?.identity, node]));
  const kept = new Set(identities.map((identity) => present.get(identity)));
  [...parent.childNodes].filter((node) => !kept.has(node)).forEach((node) => node.remove());
  let next = parent.firstChild;
  wanted.forEach((child, index) => {
    const node = present.get(identities[index]) ?? create(child);
    update(node, child);
    described.set(node, { identity: identities[index], attributes: child.attributes });
    if (node === next) next = node.nextSibling;
    else parent.insertBefore(node, next);
  });
}

/** Children without a key are told apart by their order among those with the same tag. */
function identify(children) {
  const counts = new Map();
  return children.map(({ tag = "text", key = "" }) => {
    const name = `${tag} ${key}`;
    counts.set(name, (counts.get(name) ?? 0) + 1);
    return `${counts.get(name)} ${name}`;
  });
}

function create({ tag }) {
  if (!tag) return document.createTextNode("");
  return SVG_TAGS.has(tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
}

function update(node, child) {
  if (!child.tag) {
    if (node.data !== String(child)) node.data = child;
    return;
  }
  const before = described.get(node)?.attributes ?? {};
  for (const name of Object.keys({ ...before, ...child.attributes })) {
    const value = child.attributes[name];
    if (value === before[name]) continue;
    if (isShown(value)) node.setAttribute(name, value === true ? "" : value);
    else node.removeAttribute(name);
  }
  patch(node, child.children);
}

/** Which folds the user has opened or closed, by name. */
export const folds = new Map();

/** What follows `prefix` in the name of each open fold that has it. */
export function opened(prefix) {
  const open = [...folds].filter(([name, open]) => open && name.startsWith(prefix));
  return open.map(([name]) => name.slice(prefix.length));
}

/** A `details` element, whose content is made only while it is open. */
export function fold(name, { open: atFirst = false, ...attributes }, summary, content) {
  if (!folds.has(name)) folds.set(name, atFirst);
  const open = folds.get(name);
  const own = { ...attributes, key: name, "data-fold": name, open };
  return h("details", own, h("summary", null, summary), open && content());
}

export function badge(tone, text) {
  return h("span.badge", { class: tone }, text);
}

/** Messages put commands and keys between backticks. */
export function prose(text) {
  return text.split(/`([^`]+)`/).map((part, index) => (index % 2 ? h("code", null, part) : part));
}
