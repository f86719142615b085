import { ApiPropertyOptional } from '@nestjs/swagger';
import { Type } from 'class-transformer';
import { IsInt, Max, Min } from 'class-validator';

export interface Page<T> {
  readonly items: T[];
  /** How many rows this user can see, on all pages. */
  readonly total: number;
  readonly page: number;
  readonly limit: number;
}

export class PageQuery {
  @ApiPropertyOptional({ default: 1 })
  @Type(() => Number)
  @IsInt()
  @Min(1)
  @Max(100_000)
  page: number = 1;

  @ApiPropertyOptional({ default: 20, maximum: 100 })
  @Type(() => Number)
  @IsInt()
  @Min(1)
  @Max(100)
  limit: number = 20;

  get skip(): number {
    return (this.page - 1) * this.limit;
  }

  toPage<T>([items, total]: [T[], number]): Page<T> {
    return { items, total, page: this.page, limit: this.limit };
  }
}
