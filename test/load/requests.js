// The kinds of request. Each comes with its status, and a check of its body if that is 200.
import { deepStrictEqual, equal } from 'node:assert/strict';
import { WORDS } from './world.js';

const LIMIT = 20;

/** The one field that the load changes, so that what each user sees stays the same. */
export const emailBy = (user) => `edited-by-${user.id}@example.com`;

const withoutEmail = (row) =>
  Object.fromEntries(Object.entries(row).filter(([field]) => field !== 'email'));

function paged(path, rows, random) {
  const page = 1 + random(Math.ceil(rows.length / LIMIT));
  const check = ({ items, total }) =>
    deepStrictEqual(
      { items: items.map(withoutEmail), total },
      { items: rows.slice((page - 1) * LIMIT, page * LIMIT), total: rows.length },
    );
  return { path: `${path}?page=${page}&limit=${LIMIT}`, status: 200, check };
}

function searched(view, random) {
  const word = WORDS[random(WORDS.length)];
  const matches = view.contacts.filter(({ name }) => name.endsWith(word));
  const check = ({ items, total }) => {
    equal(total, matches.length);
    equal(new Set(items.map(({ id }) => id)).size, Math.min(total, LIMIT));
    const expected = items.map((item) => matches.find(({ id }) => id === item.id));
    deepStrictEqual(items.map(withoutEmail), expected);
  };
  return { path: `/contacts/search?q=${word}&limit=${LIMIT}`, status: 200, check };
}

export function nextRequest(world, view, random) {
  const pick = (list) => list[random(list.length)];
  const { id } = pick(random(2) && view.contacts.length > 0 ? view.contacts : world.contacts);
  const contact = view.byId.get(id);
  const path = `/contacts/${id}`;
  const check = (body) => deepStrictEqual(withoutEmail(body), contact);
  const editStatus = !contact ? 404 : contact.permissions.EDIT ? 200 : 403;

  return pick([
    () => paged('/contacts', view.contacts, random),
    () => paged('/contacts', view.contacts, random),
    () => paged('/accounts', view.accounts, random),
    () => paged('/notes', view.notes, random),
    () => paged('/contacts/available-owners', view.owners, random),
    () => searched(view, random),
    () => ({ path, status: contact ? 200 : 404, check }),
    () => ({
      method: 'PATCH',
      path,
      body: { email: emailBy(view.user) },
      status: editStatus,
      check,
    }),
  ])();
}
