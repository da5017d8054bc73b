import { channelProblem } from '../../../brokers/topic.js';
import { routePath } from '../../addresses.js';
import { list, text } from '../../kinds.js';
import { type Kind, option } from '../../option.js';

const channel = text('CHANNEL', (value) => {
  const problem = channelProblem(value);
  return problem && `must name a channel, but the name ${problem}`;
});

/** Kept with no spaces around its first `=`. */
const fixedRoute: Kind<string> = {
  placeholder: 'PATH=CHANNEL',
  parse(value) {
    const [path, ...rest] = text('PATH=CHANNEL').parse(value).split('=');
    if (rest.length === 0) throw new Error('must be a path, "=" and a channel, such as /events/=news');
    return `${routePath.parse(path)}=${channel.parse(rest.join('='))}`;
  },
};

export const djangoSse = {
  djangoSsePath: option(routePath, '/sse/', 'django-sse serves each channel at this path and its name'),
  djangoSseChannel: option(channel, 'sse', 'The channel of `--django-sse-path` itself'),
  djangoSseRoutes: option(list(fixedRoute), [], 'Further paths of django-sse, each with a fixed channel'),
};
