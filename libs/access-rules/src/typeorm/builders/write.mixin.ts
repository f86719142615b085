import { executeWrite } from '../write/execute-write.js';
import type { BuilderClass } from './base.mixin.js';
import type { ProtectedBuilder } from '../read/rendering.js';

/** Makes an insert, update, delete, soft delete or restore a checked one. */
export function withCheckedWrites(
  Base: BuilderClass<ProtectedBuilder>,
): BuilderClass<ProtectedBuilder> {
  return class extends Base {
    override execute(): Promise<unknown> {
      return executeWrite(this, (builder) => super.execute.call(builder));
    }
  };
}
