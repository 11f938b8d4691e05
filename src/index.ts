// The programmatic API. docs/cli.md describes it.
export { apply, destroy, plan, verify } from './api/operations.ts';
export type { ApplyOptions, ApplyResult, Confirm, DestroyOptions } from './api/operations.ts';
export { backup, type BackupOptions, type BackupResult, restore, type RestoreOptions } from './api/backup.ts';
export { remove, type RemoveOptions } from './api/remove.ts';
export { credentials, managementLogin, rotate } from './api/rabbitmq.ts';
export type { Credentials, ManagementLogin } from './api/rabbitmq.ts';
export { load, type Project } from './api/project.ts';
export { render, type RenderOptions, renderScripts, type ScriptOptions, type Scripts } from './api/render.ts';
export type { Scope } from './api/session.ts';
export { type Status, status } from './api/status.ts';
export { unseal, type UnsealResult } from './api/unseal.ts';
export { ConfigFailure, type Fault } from './config/faults.ts';
export type { ComponentName, Config } from './config/schema.ts';
export type { Progress } from './engine/progress.ts';
export type { RenderedFile } from './engine/render.ts';
export type { Change } from './engine/resources.ts';
export type { CheckResult } from './engine/verify.ts';
export { Failure, Unavailable, Unreachable, UsageFailure } from './errors.ts';
