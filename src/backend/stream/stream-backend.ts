import type { Limits } from '../../config/types.ts';
import type { BackendMetrics } from '../../telemetry/metrics.ts';
import type { HttpClient } from '../client/http-client.ts';
import type { LabelKnowledge } from './label-change-check.ts';
import type { ReadSlots } from './read-slots.ts';

/** What a stream needs of the backend that it reads from. */
export interface StreamBackend extends LabelKnowledge {
  readonly client: HttpClient;
  readonly slots: ReadSlots;
  readonly limits: Limits;
  readonly isGateway: boolean;
  readonly metrics: BackendMetrics;
  readonly health: { answered(latencyMs: number): void };
}
