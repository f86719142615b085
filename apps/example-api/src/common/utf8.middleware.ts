import { isUtf8 } from 'node:buffer';
import { BadRequestException, type RawBodyRequest } from '@nestjs/common';
import type { NextFunction, Request, Response } from 'express';

/** The body parsers put U+FFFD in place of bad bytes, and carry on. Needs the option `rawBody`. */
export function requireUtf8(
  request: RawBodyRequest<Request>,
  _: Response,
  next: NextFunction,
): void {
  const { rawBody } = request;
  if (rawBody && !isUtf8(request.is('urlencoded') ? unescaped(rawBody) : rawBody)) {
    throw new BadRequestException('The request body is not valid UTF-8.');
  }
  next();
}

function unescaped(form: Buffer): Buffer {
  const toByte = (_: string, hex: string) => String.fromCharCode(parseInt(hex, 16));
  return Buffer.from(form.toString('latin1').replace(/%([\da-f]{2})/gi, toByte), 'latin1');
}
