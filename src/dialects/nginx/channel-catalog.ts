import type { Hub, HubExtension } from '../../hub/hub.js';
import { followControls, type NginxControl } from './controls.js';

/** Beyond this the tenth that has been quiet for longest is forgotten, and its serial numbers start again. */
const MAX_CHANNELS = 250_000;

/** A message's numbers, for protocols that name it by count or by time in place of a cursor. */
export interface Stamp {
  /** Counts its channel's messages from 1. */
  readonly serial: number;
  /** Unix seconds. They never go back, whatever the clock does. */
  readonly second: number;
  /** How many messages came before it in that second: on all channels, and on its own. */
  readonly rank: number;
  readonly channelRank: number;
}

interface ChannelRecord {
  /** When it was last created or published to, in Unix milliseconds. */
  activeAt: number;
  latest: Stamp | undefined;
  /** The second and channel rank up to which its messages have been taken from the queue. */
  consumed: [second: number, channelRank: number] | undefined;
}

interface SavedCatalog {
  latest: Stamp | undefined;
  total: number;
  records: [string, ChannelRecord][];
}

/** The channels that were created or published to. It depends on the changes alone, so all workers agree. */
export class ChannelCatalog implements HubExtension {
  /** How many messages have been stamped. */
  total: number;
  /** Ordered by the second of their last use, the oldest first. */
  readonly records: Map<string, ChannelRecord>;
  private latest: Stamp | undefined;

  /** The catalog that both dialects share. From the first call on, the hub's messages have stamps. */
  static of(hub: Hub): ChannelCatalog {
    return hub.extension('nginx', (saved) => {
      const catalog = new ChannelCatalog(saved as SavedCatalog | undefined);
      followControls(hub, (control) => catalog.apply(control));
      return catalog;
    });
  }

  constructor(saved?: SavedCatalog) {
    this.total = saved?.total ?? 0;
    this.latest = saved?.latest;
    this.records = new Map(saved?.records.map(([name, record]) => [name, { ...record }]));
  }

  noteFor(channel: string, time: number): Stamp {
    const record = this.touch(channel, time);
    const [any, own] = [this.latest, record.latest];
    const second = Math.max(Math.floor(time / 1000), any?.second ?? 0);
    this.total++;
    this.latest = record.latest = {
      serial: (own?.serial ?? 0) + 1,
      second,
      rank: any?.second === second ? any.rank + 1 : 0,
      channelRank: own?.second === second ? own.channelRank + 1 : 0,
    };
    return this.latest;
  }

  touch(channel: string, time: number): ChannelRecord {
    const known = this.records.get(channel);
    const record = known ?? { activeAt: time, latest: undefined, consumed: undefined };
    const isSameSecond = Math.floor(record.activeAt / 1000) === Math.floor(time / 1000);
    record.activeAt = time;
    // In V8, deleting and setting one key again and again takes time in proportion to the size of the map.
    if (known && isSameSecond) return record;
    this.records.delete(channel);
    this.records.set(channel, record);
    if (this.records.size > MAX_CHANNELS) {
      for (const name of this.records.keys()) {
        if (this.records.size <= MAX_CHANNELS * 0.9 + 1) break;
        this.records.delete(name);
      }
    }
    return record;
  }

  save(): SavedCatalog {
    return { latest: this.latest, total: this.total, records: [...this.records] };
  }

  private apply(control: NginxControl): void {
    if (control.type === 'create') {
      this.touch(control.channel, control.time);
    } else if (control.type === 'delete') {
      this.records.delete(control.channel);
    } else if (control.type === 'consume') {
      const record = this.records.get(control.channel);
      if (record) record.consumed = [control.second, control.channelRank];
    }
  }
}
