// The kinds of request. Each comes with its status, and a check of its body if that is 200.
import { deepStrictEqual, equal } from 'node:assert/strict';
import { WORDS } from './world.js';

const LIMIT = 20;

/** The one field that the load changes, so that what each user sees stays the same. */
export const emailBy = (user) => `edited-by-${user.id}@example.com`;

const without =
  (...fields) =>
  (row) =>
    Object.fromEntries(Object.entries(row).filter(([field]) => !fields.includes(field)));
const withoutEmail = without('email');
const withoutDetails = without('dealValue', 'hiddenFields');

function paged(path, rows, random) {
  const page = 1 + random(Math.ceil(rows.length / LIMIT));
  const check = ({ items, total }) =>
    deepStrictEqual(
      { items: items.map(withoutEmail), total },
      { items: rows.slice((page - 1) * LIMIT, page * LIMIT), total: rows.length },
    );
  return { path: `${path}page=${page}&limit=${LIMIT}`, status: 200, check };
}

function searched(view, random) {
  const word = WORDS[random(WORDS.length)];
  const matches = view.contacts.filter(({ name }) => name.endsWith(word));
  const check = ({ items, total }) => {
    // A search asks the primary whom the user reaches, so under lag only its rows are known.
    if (!view.stale) {
      equal(total, matches.length);
      equal(new Set(items.map(({ id }) => id)).size, Math.min(total, LIMIT));
    }
    const expected = items.map((item) => matches.find(({ id }) => id === item.id));
    deepStrictEqual(items.map(withoutEmail), expected);
  };
  return { path: `/contacts/search?q=${word}&limit=${LIMIT}&details=true`, status: 200, check };
}

function editStatus(contact, setsValue) {
  if (!contact) return 404;
  return contact.permissions.EDIT && !(setsValue && contact.hiddenFields.length > 0) ? 200 : 403;
}

/** `isDisputed` marks an edit that the replica would judge otherwise than the primary. */
function edited(world, id, { read, written }, setsValue) {
  const contact = written.byId.get(id);
  const status = editStatus(contact, setsValue);
  const { deal_value: dealValue } = world.contacts.find((contact) => contact.id === id);
  return {
    method: 'PATCH',
    path: `/contacts/${id}`,
    body: { email: emailBy(written.user), ...(setsValue && { dealValue }) },
    status,
    isDisputed:
      (status === 200) !== (editStatus((read.stale ?? read).byId.get(id), setsValue) === 200),
    check: (body) => deepStrictEqual(withoutEmail(body), withoutDetails(contact)),
  };
}

/** Reads must show the view `read`, and writes be judged by the view `written`. */
export function nextRequest(world, views, random) {
  const pick = (list) => list[random(list.length)];
  const view = views.read;
  const lists = [view.contacts, views.written.contacts, world.contacts];
  const { id } = pick(pick(lists.filter((list) => list.length > 0)));
  const contact = view.byId.get(id);
  const check = (body) => deepStrictEqual(withoutEmail(body), contact);

  return pick([
    () => paged('/contacts?', view.contacts.map(withoutDetails), random),
    () => paged('/contacts?details=true&', view.contacts, random),
    () => paged('/accounts?', view.accounts, random),
    () => paged('/notes?', view.notes, random),
    () => paged('/contacts/available-owners?', view.owners, random),
    () => searched(view, random),
    () => ({ path: `/contacts/${id}?details=true`, status: contact ? 200 : 404, check }),
    () => edited(world, id, views, false),
    () => edited(world, id, views, true),
  ])();
}
