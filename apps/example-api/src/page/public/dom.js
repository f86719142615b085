export const byId = (id) => document.getElementById(id);

/** A string among the children becomes text, never markup. `on…` attributes are listeners. */
export function element(tag, attributes, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith('on')) node.addEventListener(name.slice(2), value);
    else if (value !== false) node.setAttribute(name, value);
  }
  node.append(...children.filter((child) => child !== false));
  return node;
}

export function showProblem(error) {
  byId('problem').textContent = error.message;
}

/** Loads and then draws a part of the page. An answer that a later call overtook is dropped. */
export function loader(part, load, draw) {
  let latest;
  return async (...args) => {
    const turn = (latest = {});
    part.ariaBusy = 'true';
    try {
      const answer = await load(...args);
      if (turn === latest) draw(answer, ...args);
    } catch (error) {
      if (turn === latest) showProblem(error);
    }
    if (turn === latest) part.ariaBusy = 'false';
  };
}

export function drawPager(pager, { items, total, page, limit }, goTo) {
  const [count, previous, next] = pager.children;
  const first = (page - 1) * limit + 1;
  const range = total > limit ? `${first} to ${first + items.length - 1} of ` : '';
  count.textContent = `${range}${total} ${total === 1 ? 'contact' : 'contacts'}`;
  for (const [button, to] of [
    [previous, page - 1],
    [next, page + 1],
  ]) {
    const exists = to >= 1 && to <= Math.ceil(total / limit);
    button.hidden = total <= limit;
    // Not `disabled`, which would drop the keyboard's focus.
    button.ariaDisabled = String(!exists);
    button.onclick = () => exists && goTo(to);
  }
}

/** Asks for a page, or for the last one if that page is no longer there. */
export async function lastAtMost(page, load) {
  const answer = await load(page);
  const last = Math.max(1, Math.ceil(answer.total / answer.limit));
  return page > last ? load(last) : answer;
}
