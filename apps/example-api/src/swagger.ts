import type { INestApplication } from '@nestjs/common';
import { DocumentBuilder, SwaggerModule } from '@nestjs/swagger';

export function serveSwagger(app: INestApplication): void {
  const outline = new DocumentBuilder()
    .setTitle('Demo CRM')
    .setDescription('Get a token from POST /auth/login, then paste it under Authorize.')
    .addBearerAuth()
    .addSecurityRequirements('bearer')
    .build();
  SwaggerModule.setup('docs', app, SwaggerModule.createDocument(app, outline));
}
