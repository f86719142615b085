import { randomBytes } from 'node:crypto';
import type { DataSourceOptions } from 'typeorm';

export interface Config {
  readonly port: number;
  readonly jwtSecret: string;
  readonly database: DataSourceOptions;
}

export function readConfig(env: NodeJS.ProcessEnv): Config {
  return {
    port: readPort(env.PORT || '3000'),
    jwtSecret: readSecret(env.JWT_SECRET),
    database: readDatabase(env.DATABASE_URL, env.REPLICA_URL),
  };
}

function readPort(text: string): number {
  if (/^\d+$/.test(text) && Number(text) <= 65_535) return Number(text);
  throw new Error(`PORT is "${text}". Use a number from 0 to 65535.`);
}

function readSecret(secret: string | undefined): string {
  if (!secret) return randomBytes(32).toString('hex');
  if (secret.length >= 32) return secret;
  throw new Error('JWT_SECRET needs at least 32 characters. Leave it out to get a random one.');
}

const POSTGRES = /^postgres(ql)?:\/\//;

function readDatabase(url: string | undefined, replica: string | undefined): DataSourceOptions {
  if (replica) {
    if (url && POSTGRES.test(url) && POSTGRES.test(replica)) {
      return { type: 'postgres', replication: { master: { url }, slaves: [{ url: replica }] } };
    }
    throw new Error('With REPLICA_URL, both it and DATABASE_URL must start with postgres://.');
  }
  if (!url) return { type: 'sqljs' };
  if (POSTGRES.test(url)) return { type: 'postgres', url };
  if (/^(mysql|mariadb):\/\//.test(url)) return { type: 'mariadb', url, charset: 'utf8mb4' };
  throw new Error('DATABASE_URL must start with postgres://, mariadb:// or mysql://.');
}
