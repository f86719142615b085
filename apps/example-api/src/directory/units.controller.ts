import { Controller, Get } from '@nestjs/common';
import { ApiOperation } from '@nestjs/swagger';
import { InjectRepository } from '@nestjs/typeorm';
import { Repository } from 'typeorm';
import { BusinessUnit } from './business-unit.entity.js';
import { User } from './user.entity.js';

interface UnitView extends Pick<BusinessUnit, 'id' | 'name'> {
  readonly parentId: number | null;
  readonly members: Pick<User, 'id' | 'username' | 'roles'>[];
}

@Controller('units')
export class UnitsController {
  constructor(
    @InjectRepository(BusinessUnit) private readonly units: Repository<BusinessUnit>,
    @InjectRepository(User) private readonly users: Repository<User>,
  ) {}

  @Get()
  @ApiOperation({ summary: "Your organization's business units, with their members" })
  async list(): Promise<UnitView[]> {
    const order = { id: 'ASC' } as const;
    const units = await this.units.find({ relations: { parent: true }, order });
    const users = await this.users.find({ relations: { businessUnits: true }, order });
    return units.map(({ id, name, parent }) => ({
      id,
      name,
      parentId: parent?.id ?? null,
      members: users
        .filter(({ businessUnits }) => businessUnits.some((unit) => unit.id === id))
        .map(({ id, username, roles }) => ({ id, username, roles })),
    }));
  }
}
