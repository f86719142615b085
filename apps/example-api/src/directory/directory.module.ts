import { Module } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { BusinessUnit } from './business-unit.entity.js';
import { UnitsController } from './units.controller.js';
import { User } from './user.entity.js';

@Module({
  imports: [TypeOrmModule.forFeature([BusinessUnit, User])],
  controllers: [UnitsController],
})
export class DirectoryModule {}
