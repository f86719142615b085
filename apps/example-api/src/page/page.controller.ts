import { readdirSync, readFileSync } from 'node:fs';
import { extname } from 'node:path';
import { Controller, Get, NotFoundException, Param, Res } from '@nestjs/common';
import { ApiExcludeController } from '@nestjs/swagger';
import type { Response } from 'express';
import { Public } from '../auth/jwt.guard.js';

const FOLDER = new URL('public/', import.meta.url);

/** Serves the page's files. They hold no data: the page asks the API like any other client. */
@ApiExcludeController()
@Controller()
export class PageController {
  private readonly files = new Map(
    readdirSync(FOLDER).map((name) => [name, readFileSync(new URL(name, FOLDER))]),
  );

  @Public()
  @Get()
  index(@Res() response: Response): void {
    this.file('index.html', response);
  }

  @Public()
  @Get('page/:name')
  file(@Param('name') name: string, @Res() response: Response): void {
    const content = this.files.get(name);
    if (!content) throw new NotFoundException('There is no such file.');
    response.set('Content-Security-Policy', "default-src 'self'; frame-ancestors 'none'");
    response.type(extname(name)).send(content);
  }
}
