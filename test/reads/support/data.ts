import type { Tables } from './tables.js';

/** Rows whose id is even belong to user 2, the others to user 1. */
function rows(table: string, count: number, more: (id: number) => object = () => ({})) {
  return Array.from({ length: count }, (_, index) => {
    const id = index + 1;
    const owner = id % 2 === 1 ? 1 : 2;
    const name = `${owner === 1 ? 'open' : 'secret'} ${table} ${id}`;
    return { id, name, owner, level: id % 3 || null, ...more(id) };
  });
}

const links = (near: string, far: string, lists: Record<number, number[]>) =>
  Object.entries(lists).flatMap(([id, others]) =>
    others.map((other) => ({ [near]: Number(id), [far]: other })),
  );

export const DATA: Tables = {
  company: rows('company', 4),
  person: rows('person', 8, (id) => ({
    company_id: [1, 1, 2, 2, 1, 3, 3, 4][id - 1],
    mentor_id: [null, 1, 2, 3, 1, null, 6, 7][id - 1],
  })),
  profile: rows('profile', 5, (id) => ({ person_id: [1, 3, 2, 4, 7][id - 1] })),
  tag: rows('tag', 6),
  post: rows('post', 12, (id) => ({
    author_id: [1, 1, 1, 3, 2, 2, 5, 5, null, 4, 7, 7][id - 1],
    deleted_at: id > 10 ? '2020-01-01 00:00:00' : null,
  })),
  project: rows('project', 4, (id) => ({ company_id: [1, 1, 2, 3][id - 1] })),
  task: rows('task', 7, (id) => ({ project_id: [1, 1, 1, 3, 2, 2, 3][id - 1] })),
  folder: rows('folder', 4),
  post_tag: links('post_id', 'tag_id', {
    1: [1, 2, 3, 4],
    2: [1, 5],
    3: [2, 4, 6],
    7: [3],
    11: [1, 2],
  }),
  post_reader: links('post_id', 'person_id', { 1: [2, 3], 2: [1], 4: [2], 6: [1, 3] }),
  task_tag: links('task_id', 'tag_id', { 1: [1, 2, 3], 2: [1], 3: [4], 5: [5, 6] }),
  folder_closure: links('above', 'below', { 1: [1, 2, 3, 4], 2: [2, 3], 3: [3], 4: [4] }),
};
