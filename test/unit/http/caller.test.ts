import assert from 'node:assert/strict';
import { test } from 'node:test';
import { callerAddress, compileTrustedProxies } from '../../../src/http/access/caller.ts';
import { group, settingsOf } from '../../support/gateway.ts';

const { config } = settingsOf({
  groups: [group('all', ['http://127.0.0.1:1'])],
  trusted_proxies: ['10.0.0.0/8', 'fd00::/8', '192.0.2.1'],
});

for (const [name, peer, forwarded, caller] of [
  ['an untrusted peer is not believed', '192.0.2.2', '203.0.113.1', '192.0.2.2'],
  ['a trusted proxy is', '192.0.2.1', '203.0.113.1', '203.0.113.1'],
  ['a proxy may call for itself', '10.0.0.1', undefined, '10.0.0.1'],
  [
    'a chain ends at the first untrusted address',
    '10.0.0.1',
    '10.1.1.1, 203.0.113.1, fd00::1',
    '203.0.113.1',
  ],
  ['text is no address', '10.0.0.1', '203.0.113.1, unknown', '10.0.0.1'],
  ['IPv4 on a dual-stack socket', '::ffff:10.0.0.1', '::ffff:203.0.113.1', '203.0.113.1'],
  ['addresses with ports', '10.0.0.1', '[2001:db8::1]:5000, 10.0.0.2:5000', '2001:db8::1'],
  ['a socket that is gone', undefined, '203.0.113.1', ''],
]) {
  test(name, () => {
    const request = { socket: { remoteAddress: peer }, headers: { 'x-forwarded-for': forwarded } };
    assert.equal(callerAddress(request, compileTrustedProxies(config.trusted_proxies)), caller);
  });
}

for (const [network, address, want] of [
  ['0.0.0.0/0', '203.0.113.1', true],
  ['0.0.0.0/0', '2001:db8::1', false],
  ['::/0', 'fd00::1', true],
  ['::/0', '10.0.0.1', true],
  ['::ffff:10.0.0.0/104', '10.0.0.1', true],
  ['64:ff9b::10.0.0.1', '64:ff9b::a00:1', true],
  ['fe80::%br-0/10', 'fe80::1%br-0', true],
]) {
  test(`${network} ${want ? 'holds' : 'does not hold'} ${address}`, () =>
    assert.equal(compileTrustedProxies([network])(address), want));
}
