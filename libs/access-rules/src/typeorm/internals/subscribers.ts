import type { EntitySubscriberInterface, QueryRunner } from 'typeorm';
import { dataSourceOf, type ExpressionMap, mainMetadataOf } from './builder.js';

interface Broadcaster {
  isAllowedSubscriber(subscriber: EntitySubscriberInterface, target: unknown): boolean;
}

const EVENTS: Partial<Record<string, 'beforeInsert' | 'beforeUpdate'>> = {
  insert: 'beforeInsert',
  update: 'beforeUpdate',
};

/** Whether TypeORM will call a subscriber before it writes the SQL of this insert or update. */
export function isHeardBefore(map: ExpressionMap, runner: QueryRunner): boolean {
  const event = EVENTS[map.queryType];
  const metadata = mainMetadataOf(map);
  if (!map.callListeners || !event || !metadata) return false;
  const broadcaster = runner.broadcaster as unknown as Broadcaster;
  return dataSourceOf(runner).subscribers.some(
    (subscriber) =>
      subscriber[event] && broadcaster.isAllowedSubscriber(subscriber, metadata.target),
  );
}
