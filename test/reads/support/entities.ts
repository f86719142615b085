import {
  Column,
  DeleteDateColumn,
  Entity,
  JoinColumn,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  OneToOne,
  PrimaryColumn,
  type Relation,
  RelationId,
  Tree,
  TreeChildren,
  TreeParent,
  VirtualColumn,
} from 'typeorm';

// Without constraints, a visible row can keep the key of a row that was deleted from the copy.
const loose = { createForeignKeyConstraints: false };

const link = (name: string, near: string, far: string) => ({
  name,
  joinColumn: { name: near },
  inverseJoinColumn: { name: far },
});

abstract class Row {
  @PrimaryColumn('int') id!: number;
  @Column('varchar') name!: string;
  @Column('int') owner!: number;
  @Column('int', { nullable: true }) level!: number | null;
}

@Entity()
export class Company extends Row {
  @OneToMany(() => Person, (person) => person.company) people!: Person[];
}

@Entity()
export class Person extends Row {
  @ManyToOne(() => Company, (company) => company.people, { ...loose, nullable: false })
  @JoinColumn({ name: 'company_id' })
  company!: Relation<Company>;

  @ManyToOne(() => Person, loose) @JoinColumn({ name: 'mentor_id' }) mentor!: Relation<Person>;
  @OneToOne(() => Profile, (profile) => profile.person) profile!: Relation<Profile>;
  @OneToMany(() => Post, (post) => post.author) posts!: Post[];
}

@Entity()
export class Profile extends Row {
  @OneToOne(() => Person, (person) => person.profile, { ...loose, nullable: false })
  @JoinColumn({ name: 'person_id' })
  person!: Relation<Person>;
}

@Entity()
export class Tag extends Row {
  @ManyToMany(() => Post, (post) => post.tags) posts!: Post[];
}

@Entity()
export class Post extends Row {
  @DeleteDateColumn({ name: 'deleted_at' }) deletedAt!: Date;

  @ManyToOne(() => Person, (person) => person.posts, loose)
  @JoinColumn({ name: 'author_id' })
  author!: Relation<Person>;

  @ManyToMany(() => Tag, (tag) => tag.posts, loose)
  @JoinTable(link('post_tag', 'post_id', 'tag_id'))
  tags!: Tag[];

  @ManyToMany(() => Person, loose)
  @JoinTable(link('post_reader', 'post_id', 'person_id'))
  readers!: Person[];
}

/** Has each thing that makes TypeORM load more than it was asked to. */
@Entity()
export class Project extends Row {
  @ManyToOne(() => Company, { ...loose, nullable: false, eager: true })
  @JoinColumn({ name: 'company_id' })
  company!: Relation<Company>;

  @OneToMany(() => Task, (task) => task.project) tasks!: Promise<Task[]>;
  @RelationId((project: Project) => project.tasks) taskIds!: number[];

  @VirtualColumn('int', {
    query: (alias) => `SELECT COUNT(*) FROM task WHERE project_id = ${alias}.id`,
  })
  taskCount!: number;
}

@Entity()
export class Task extends Row {
  @ManyToOne(() => Project, (project) => project.tasks, loose)
  @JoinColumn({ name: 'project_id' })
  project!: Promise<Project>;

  @ManyToMany(() => Tag, loose) @JoinTable(link('task_tag', 'task_id', 'tag_id')) tags!: Promise<
    Tag[]
  >;
  @RelationId((task: Task) => task.tags) tagIds!: number[];
}

@Entity()
@Tree('closure-table', {
  closureTableName: 'folder',
  ancestorColumnName: () => 'above',
  descendantColumnName: () => 'below',
})
export class Folder extends Row {
  @TreeParent() parent!: Relation<Folder>;
  @TreeChildren() children!: Folder[];
}

export const ENTITIES = [Company, Person, Profile, Tag, Post, Project, Task, Folder];

/** Each junction table's columns, and the tables that they point at. */
export const JUNCTIONS = {
  post_tag: { post_id: 'post', tag_id: 'tag' },
  post_reader: { post_id: 'post', person_id: 'person' },
  task_tag: { task_id: 'task', tag_id: 'tag' },
  folder_closure: { above: 'folder', below: 'folder' },
};
