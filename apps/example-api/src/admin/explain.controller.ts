import { Controller, Get, NotFoundException, Param, Query, UseGuards } from '@nestjs/common';
import { ApiOperation, ApiProperty, ApiPropertyOptional } from '@nestjs/swagger';
import { IsIn } from 'class-validator';
import {
  AccessContext,
  AclHelper,
  AuthorizationChecker,
  InjectProtectedRepository,
  type ObjectExplanation,
  type QueryExplanation,
} from 'nestjs-access-rules';
import { DataSource, Repository } from 'typeorm';
import { IdParam, IsLine } from '../common/fields.js';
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

/** For administrators only, since an explanation lays the policy open. */
@Controller('admin/explain')
@UseGuards(AdminGuard)
export class ExplainController {
  constructor(
    @InjectProtectedRepository(User) private readonly users: Repository<User>,
    @InjectProtectedRepository(Contact) private readonly contacts: Repository<Contact>,
    private readonly dataSource: DataSource,
    private readonly acl: AclHelper,
    private readonly checker: AuthorizationChecker,
    private readonly context: AccessContext,
  ) {}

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
