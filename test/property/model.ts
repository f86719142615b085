import {
  Company,
  Folder,
  Person,
  Post,
  Profile,
  Project,
  Tag,
  Task,
} from '../reads/support/entities.js';

/** The schema, written out again so that no oracle depends on TypeORM's metadata. */
export interface Link {
  to: string;
  /** The row holds the target's id in this column; or the target holds the row's; or a junction both. */
  own?: string;
  their?: string;
  junction?: [table: string, near: string, far: string];
  isLazy?: boolean;
}

export const MODEL: Record<string, { entity: any; links: Record<string, Link> }> = {
  company: { entity: Company, links: { people: { to: 'person', their: 'company_id' } } },
  person: {
    entity: Person,
    links: {
      company: { to: 'company', own: 'company_id' },
      mentor: { to: 'person', own: 'mentor_id' },
      profile: { to: 'profile', their: 'person_id' },
      posts: { to: 'post', their: 'author_id' },
    },
  },
  profile: { entity: Profile, links: { person: { to: 'person', own: 'person_id' } } },
  tag: {
    entity: Tag,
    links: { posts: { to: 'post', junction: ['post_tag', 'tag_id', 'post_id'] } },
  },
  post: {
    entity: Post,
    links: {
      author: { to: 'person', own: 'author_id' },
      tags: { to: 'tag', junction: ['post_tag', 'post_id', 'tag_id'] },
      readers: { to: 'person', junction: ['post_reader', 'post_id', 'person_id'] },
    },
  },
  project: {
    entity: Project,
    links: {
      company: { to: 'company', own: 'company_id' },
      tasks: { to: 'task', their: 'project_id', isLazy: true },
    },
  },
  task: {
    entity: Task,
    links: {
      project: { to: 'project', own: 'project_id', isLazy: true },
      tags: { to: 'tag', junction: ['task_tag', 'task_id', 'tag_id'], isLazy: true },
    },
  },
  folder: { entity: Folder, links: {} },
};

export const TABLES = Object.keys(MODEL);

/** The number columns that every entity has. */
export const NUMBERS = ['id', 'owner', 'level'];

/** The column behind a property. */
export const columnOf = (table: string, field: string): string =>
  MODEL[table].links[field]?.own ?? field;
