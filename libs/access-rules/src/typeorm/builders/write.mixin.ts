import { executeWrite } from '../write/execute-write.js';
import type { BuilderClass } from './base.mixin.js';
import type { ProtectedBuilder } from '../read/rendering.js';

/** A name that has been a key before is far cheaper as one, and a bulk insert needs thousands. */
const NAMES: string[] = [];
const MAX_NAMES = 10_000;

/** Makes an insert, update, delete, soft delete or restore a checked one. */
export function withCheckedWrites(
  Base: BuilderClass<ProtectedBuilder>,
): BuilderClass<ProtectedBuilder> {
  return class extends Base {
    override execute(): Promise<unknown> {
      return executeWrite(this, (builder) => super.execute.call(builder));
    }

    override createParameter(value: unknown): string {
      const index = this.parameterIndex;
      const name = index < MAX_NAMES && (NAMES[index] ??= `orm_param_${index}`);
      if (!name || this.hasParameter(name)) return super.createParameter(value);
      this.parameterIndex++;
      this.setParameter(name, value);
      return `:${name}`;
    }
  };
}
