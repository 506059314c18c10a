import { manySeries, type Reply, startFake } from '../fake.ts';
import type { Scope } from '../net.ts';

export const SERIES = 20;

/** A backend that sends half of each answer, and the rest or a reset when it is told to. */
export async function startHeldBackend(t: Scope) {
  const held: Reply[] = [];
  const backend = await startFake(t, {
    series: manySeries(SERIES),
    onRead(reply) {
      reply.response.write(Buffer.concat(reply.pieces.splice(0, SERIES / 2)));
      held.push(reply);
    },
  });
  return {
    ...backend,
    finish: () => {
      for (const { sound } of held.splice(0)) sound();
    },
    reset: () => {
      for (const { response } of held.splice(0)) response.destroy();
    },
  };
}
