import { applyDecorators } from '@nestjs/common';
import { ApiProperty } from '@nestjs/swagger';
import { Type } from 'class-transformer';
import { IsInt, IsString, Length, Matches, Max, Min, ValidateIf } from 'class-validator';

const LARGEST_INTEGER_COLUMN = 2 ** 31 - 1;

export function IsAmount(): PropertyDecorator {
  return applyDecorators(IsInt(), Min(0), Max(LARGEST_INTEGER_COLUMN));
}

export function IsId(): PropertyDecorator {
  return applyDecorators(IsInt(), Min(1), Max(LARGEST_INTEGER_COLUMN));
}

/** One line of text. A database cannot store every control character, or a lone surrogate. */
export function IsLine(): PropertyDecorator {
  const message = '$property must be one line of text';
  return applyDecorators(IsString(), Length(1, 100), Matches(/^[^\p{Cc}\p{Cs}]*$/u, { message }));
}

/** Unlike `IsOptional`, it does not let `null` through. */
export function MayBeAbsent(): PropertyDecorator {
  return ValidateIf((_, value) => value !== undefined);
}

export class IdParam {
  @ApiProperty()
  @Type(() => Number)
  @IsId()
  id!: number;
}
