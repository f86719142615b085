import { NestFactory } from '@nestjs/core';
import { APP_OPTIONS, AppModule } from './app.module.js';
import { DEMO_PASSWORD } from './auth/demo-password.js';
import { readConfig } from './config.js';
import { serveSwagger } from './swagger.js';

const config = readConfig(process.env);
const app = await NestFactory.create(AppModule.forRoot(config), APP_OPTIONS);
serveSwagger(app);
await app.enableShutdownHooks().listen(config.port, '127.0.0.1');

const url = await app.getUrl();
console.log(`
The API is at ${url}/docs. Try this, then demo-agent in place of demo-east:

  curl ${url}/contacts -H "Authorization: Bearer $(curl -s ${url}/auth/login -d 'username=demo-east&password=${DEMO_PASSWORD}' | cut -d '"' -f 4)"

Open the demo CRM at ${url}/`);
