import { Injectable, type OnModuleInit } from '@nestjs/common';
import { DiscoveryService } from '@nestjs/core';
import type { DataSource } from 'typeorm';
import { AccessContext } from '../../context/access-context.js';
import { RunnerLock } from '../write/connection/runner-lock.js';

/** Reads no property, at which a provider that stands in for a request's own object may throw. */
export function isDataSource(instance: unknown): instance is DataSource {
  if (typeof instance !== 'object' || instance === null) return false;
  try {
    const kind: unknown = Object.getOwnPropertyDescriptor(instance, '@instanceof')?.value;
    return kind === Symbol.for('DataSource');
  } catch {
    return false;
  }
}

/** The data sources of the app: its providers, and any other that `AclHelper` has been given. */
@Injectable()
export class DataSources implements OnModuleInit {
  private readonly seen = new WeakSet<DataSource>();
  private readonly known = new Set<WeakRef<DataSource>>();
  private readonly listeners: ((dataSource: DataSource) => void)[] = [];
  private isExplored = false;

  constructor(
    private readonly discovery: DiscoveryService,
    private readonly context: AccessContext,
  ) {}

  onModuleInit(): void {
    this.explore();
    this.isExplored = true;
  }

  add(dataSource: DataSource): void {
    RunnerLock.watch(dataSource, this.context);
    if (this.seen.has(dataSource) || !dataSource.isInitialized) return;
    this.seen.add(dataSource);
    this.known.add(new WeakRef(dataSource));
    for (const listener of this.listeners) listener(dataSource);
  }

  /** Those that are open. An app may open and close one for each tenant, so none is held on to. */
  all(): DataSource[] {
    if (!this.isExplored) this.explore();
    const open: DataSource[] = [];
    for (const reference of this.known) {
      const dataSource = reference.deref();
      if (!dataSource) this.known.delete(reference);
      else if (dataSource.isInitialized) open.push(dataSource);
    }
    return open;
  }

  /** Calls `listener` once for each that turns up from now on. */
  onNew(listener: (dataSource: DataSource) => void): void {
    this.listeners.push(listener);
  }

  private explore(): void {
    for (const { instance } of this.discovery.getProviders()) {
      if (isDataSource(instance)) this.add(instance);
    }
  }
}
