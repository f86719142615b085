import type { QueryRunner } from 'typeorm';

/** Like `viewOf`, for a query runner, whose state must stay on the one real object. */
export function runnerView(runner: QueryRunner, overrides: Partial<QueryRunner>): QueryRunner {
  const below = (runner as { [HANDLER]?: RunnerView })[HANDLER];
  const handler = new RunnerView(below?.runner ?? runner, overrides, below);
  return new Proxy(handler.runner, handler);
}

const HANDLER = Symbol('handler');

/** A view of a view is still one proxy: TypeORM reads its runner's members for every row. */
class RunnerView implements ProxyHandler<QueryRunner> {
  constructor(
    readonly runner: QueryRunner,
    private readonly overrides: object,
    private readonly below?: RunnerView,
  ) {}

  get(runner: QueryRunner, key: string | symbol): unknown {
    if (key === HANDLER) return this;
    const value = (this.holderOf(key) as Record<string | symbol, unknown>)[key];
    return typeof value === 'function' ? value.bind(runner) : value;
  }

  set(_runner: QueryRunner, key: string | symbol, value: unknown): boolean {
    return Reflect.set(this.holderOf(key), key, value);
  }

  private holderOf(key: string | symbol): object {
    return key in this.overrides ? this.overrides : (this.below?.holderOf(key) ?? this.runner);
  }
}
