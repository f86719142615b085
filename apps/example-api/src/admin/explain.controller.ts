import { Controller, Get, NotFoundException, Param, Query, UseGuards } from '@nestjs/common';
import { ApiOperation, ApiProperty, ApiPropertyOptional } from '@nestjs/swagger';
import { InjectRepository } from '@nestjs/typeorm';
import { IsIn } from 'class-validator';
import {
  AccessContext,
  AclHelper,
  AuthorizationChecker,
  type ObjectExplanation,
  type QueryExplanation,
} from 'nestjs-access-rules';
import { DataSource, Repository } from 'typeorm';
import { IdParam, IsLine } from '../common/fields.js';
import { type Page, PageQuery } from '../common/page.js';
import { Contact } from '../contacts/contact.entity.js';
import { User } from '../directory/user.entity.js';
import { AdminGuard } from './admin.guard.js';

const PERMISSIONS = ['VIEW', 'EDIT', 'ASSIGN', 'DELETE'];

class ExplainQuery {
  @ApiProperty({ description: 'Whose access to explain.', example: 'demo-agent' })
  @IsLine()
  username!: string;

  @ApiPropertyOptional({ enum: PERMISSIONS, default: 'VIEW' })
  @IsIn(PERMISSIONS)
  permission: string = 'VIEW';
}

class GridQuery extends PageQuery {
  @ApiPropertyOptional({ enum: PERMISSIONS, default: 'VIEW' })
  @IsIn(PERMISSIONS)
  permission: string = 'VIEW';
}

/** A page of contacts, each with those of `usernames` to whom it is granted. */
interface Grid extends Page<Pick<Contact, 'id' | 'name'> & { grantedTo: string[] }> {
  readonly usernames: string[];
}

const MAX_GRID_USERS = 50;

/** For administrators only, since an explanation lays the policy open. */
@Controller('admin/explain')
@UseGuards(AdminGuard)
export class ExplainController {
  constructor(
    @InjectRepository(User) private readonly users: Repository<User>,
    @InjectRepository(Contact) private readonly contacts: Repository<Contact>,
    private readonly dataSource: DataSource,
    private readonly acl: AclHelper,
    private readonly checker: AuthorizationChecker,
    private readonly context: AccessContext,
  ) {}

  @Get('grid')
  @ApiOperation({ summary: `Who may do what: the first ${MAX_GRID_USERS} users against contacts` })
  async grid(@Query() query: GridQuery): Promise<Grid> {
    const { permission, skip, limit } = query;
    const order = { id: 'ASC' } as const;
    const users = await this.users.find({ order, take: MAX_GRID_USERS });
    const [contacts, total] = await this.contacts.findAndCount({ order, skip, take: limit });

    const items = contacts.map(({ id, name }) => ({ id, name, grantedTo: [] as string[] }));
    for (const user of users) {
      const grants = await this.context.run(user, () =>
        this.checker.grants([permission], contacts),
      );
      for (const [row, { grantedTo }] of items.entries()) {
        if (grants[row]?.[permission]) grantedTo.push(user.username);
      }
    }
    return { ...query.toPage([items, total]), usernames: users.map(({ username }) => username) };
  }

  @Get('contacts')
  @ApiOperation({ summary: "What the rules do to a user's list of contacts" })
  list(@Query() { username, permission }: ExplainQuery): Promise<QueryExplanation> {
    const builder = this.dataSource
      .createQueryBuilder(Contact, 'contact')
      .leftJoinAndSelect('contact.account', 'account');
    return this.as(username, () => this.acl.explain(this.acl.apply(builder, permission)));
  }

  @Get('contacts/:id')
  @ApiOperation({ summary: 'Why a user may or may not see a contact' })
  async one(@Param() { id }: IdParam, @Query() query: ExplainQuery): Promise<ObjectExplanation> {
    const contact = await this.contacts.findOneBy({ id });
    if (!contact) throw new NotFoundException('There is no such contact.');
    return this.as(query.username, () => this.checker.explain(query.permission, contact));
  }

  /** The lookup is protected, so an administrator reaches only their own organization. */
  private async as<T>(username: string, work: () => Promise<T>): Promise<T> {
    const user = await this.users.findOneBy({ username });
    if (!user) throw new NotFoundException('There is no such user.');
    return this.context.run(user, work);
  }
}
