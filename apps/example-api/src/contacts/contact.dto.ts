import { ApiProperty, ApiPropertyOptional, OmitType, PartialType } from '@nestjs/swagger';
import { Transform } from 'class-transformer';
import { IsBoolean, IsEmail, IsIn, IsOptional } from 'class-validator';
import { IsAmount, IsId, IsLine, MayBeAbsent } from '../common/fields.js';
import { PageQuery } from '../common/page.js';
import { type Source, SOURCES } from './contact.entity.js';

export class CreateContactDto {
  @ApiProperty({ example: 'Demo Juniper' })
  @IsLine()
  name!: string;

  @ApiProperty({ example: 'juniper@example.com' })
  @IsLine()
  @IsEmail()
  email!: string;

  @ApiProperty({ enum: SOURCES })
  @IsIn(SOURCES)
  source!: Source;

  @ApiPropertyOptional({ type: Number, nullable: true, example: 900 })
  @IsOptional()
  @IsAmount()
  dealValue?: number | null;

  @ApiPropertyOptional({ type: Number, nullable: true, example: null })
  @IsOptional()
  @IsId()
  accountId?: number | null;

  @ApiPropertyOptional({ description: 'The current user by default.', example: 4 })
  @MayBeAbsent()
  @IsId()
  ownerId?: number;
}

export class UpdateContactDto extends PartialType(OmitType(CreateContactDto, ['ownerId']), {
  skipNullProperties: false,
}) {}

export class ReassignContactDto {
  @ApiProperty({ example: 5 })
  @IsId()
  ownerId!: number;
}

export class ListQuery extends PageQuery {
  @ApiPropertyOptional({ description: 'Adds `dealValue` and `hiddenFields`.', default: false })
  @Transform(({ value }) => (value === 'true' || value === 'false' ? value === 'true' : value))
  @IsBoolean()
  details: boolean = false;
}

export class SearchQuery extends ListQuery {
  @ApiProperty({ description: 'Words of a name or an email address.', example: 'demo' })
  @IsLine()
  q!: string;
}
