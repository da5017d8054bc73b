// The load, in C because a client in JavaScript would be slower than the servers that it measures.
// It talks to loopback only, takes its settings from the environment, and prints one JSON line.
//
//   PORT, PID            the server
//   SUBSCRIBE, PUBLISH   paths, each with a %s for the channels
//   NAME                 what channels' names start with
//   SUBSCRIBERS, GROUPS  subscriber i is in group i % GROUPS
//   WIDTH                channels of each group; messages go to each group and channel in turn
//   COMMON               1: everyone is also on one common channel. 2: and the messages go there
//   MESSAGES, PUBLISHERS each publisher sends as fast as it is answered. With none, it prints "ready",
//                        and the caller sends the messages through a broker
//   PACED                1: the next message goes out when everyone has the last
//   RESUME               1: all leave before the messages are sent, then return at once with their cursors
//
// It fails unless each subscriber gets exactly its messages, in the same order as the rest of its group.
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <errno.h>
#include <netinet/tcp.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <time.h>
#include <unistd.h>

// A payload is its number in digits, then MARK, which no server's own text holds.
enum { PAYLOAD = 128, MARK = '~', TAIL = 8, DEADLINE_S = 90, MAX_PUBLISHERS = 32, MAX_CONNECTING = 200 };
typedef struct { int fd, length; long answered; char reply[2048]; } Publisher;
typedef struct { long count; uint64_t sum; } Tally;
typedef struct { int fd, greeted; Tally got; uint64_t order; char tail[TAIL], cursor[64]; } Subscriber;

static int port, pid, poller, subscriber_count, groups, width, common, publisher_count;
static long messages, sent, send_until, due, delivered, greeted;
static double deadline;
static Subscriber *subscribers;
static Tally *owed;
static Publisher publishers[MAX_PUBLISHERS];
static const char *name, *subscribe_path, *publish_path;

static void fail(const char *why) { fprintf(stderr, "load: %s (%ld delivered, errno %d)\n", why, delivered, errno); exit(1); }
static long setting(const char *key, long otherwise) { return getenv(key) ? atol(getenv(key)) : otherwise; }
static double seconds(clockid_t clock) { struct timespec t; clock_gettime(clock, &t); return t.tv_sec + t.tv_nsec / 1e9; }
static double now(void) { return seconds(CLOCK_MONOTONIC); }
static int ascending(const void *a, const void *b) { return (*(double *)a > *(double *)b) - (*(double *)a < *(double *)b); }

static long resident_kib(void) {
  char path[64]; long size, pages;
  sprintf(path, "/proc/%d/statm", pid);
  FILE *file = fopen(path, "r");
  if (!file || fscanf(file, "%ld %ld", &size, &pages) != 2) fail("no such server");
  fclose(file);
  return pages * (sysconf(_SC_PAGESIZE) / 1024);
}

static int dial(int flags) {
  struct sockaddr_in to = {AF_INET, htons(port), {htonl(INADDR_LOOPBACK)}};
  int fd = socket(AF_INET, SOCK_STREAM | flags, 0), on = 1;
  if (fd < 0 || (connect(fd, (void *)&to, sizeof to) && errno != EINPROGRESS)) fail("cannot connect");
  setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
  // Closing with a reset leaves no port waiting.
  setsockopt(fd, SOL_SOCKET, SO_LINGER, &(struct linger){1, 0}, sizeof(struct linger));
  return fd;
}

static void watch(int operation, int fd, int events, int tag) {
  epoll_ctl(poller, operation, fd, &(struct epoll_event){events, {.u32 = tag}});
}

static void subscribe(int index) {
  Subscriber *s = &subscribers[index];
  s->greeted = 0, s->fd = dial(SOCK_NONBLOCK);
  watch(EPOLL_CTL_ADD, s->fd, EPOLLOUT, index);
}

static void send_request(int index) {
  static char channels[32768], path[33000], request[34000];
  Subscriber *s = &subscribers[index];
  int length = 0;
  for (int k = 0; k < width; k++) length += sprintf(channels + length, "%s%sx%dx%d", k ? "," : "", name, index % groups, k);
  if (common) sprintf(channels + length, ",%s", name);
  sprintf(path, subscribe_path, channels);
  length = sprintf(request, "GET %s HTTP/1.1\r\nHost: localhost\r\nAccept: text/event-stream\r\n%s", path,
                   getenv("GZIP") ? "Accept-Encoding: gzip\r\n" : "");
  length += sprintf(request + length, s->cursor[0] ? "Last-Event-ID: %s\r\n\r\n" : "%s\r\n", s->cursor);
  if (write(s->fd, request, length) != length) fail("cannot subscribe");
  watch(EPOLL_CTL_MOD, s->fd, EPOLLIN, index);
}

// Notes who is owed the next message, and writes its channel and payload.
static void next_message(char *channel, char *payload) {
  uint64_t digits;
  sprintf(channel, common == 2 ? "%s" : "%sx%ldx%ld", name, sent % groups, sent / groups % width);
  sprintf(payload, "%0*ld%c", PAYLOAD - 1, sent, MARK);
  memcpy(&digits, payload + PAYLOAD - 1 - TAIL, TAIL);
  int first = common == 2 ? 0 : sent % groups, last = common == 2 ? groups - 1 : first;
  for (int g = first; g <= last; g++) {
    owed[g].count++, owed[g].sum += digits;
    due += subscriber_count / groups + (g < subscriber_count % groups);
  }
  sent++;
}

static void publish(Publisher *publisher) {
  char channel[128], payload[PAYLOAD + 1], path[512], request[1024];
  next_message(channel, payload);
  sprintf(path, publish_path, channel);
  int length = sprintf(request, "POST %s HTTP/1.1\r\nHost: localhost\r\nContent-Type: text/plain\r\n"
                       "Content-Length: %d\r\n\r\n%s", path, PAYLOAD, payload);
  if (write(publisher->fd, request, length) != length) fail("cannot publish");
}

static void read_reply(Publisher *p) {
  int n = read(p->fd, p->reply + p->length, sizeof p->reply - p->length - 1);
  if (n <= 0) fail("a publisher's connection closed");
  p->reply[p->length += n] = 0;
  char *end = strstr(p->reply, "\r\n\r\n"), *size = strcasestr(p->reply, "content-length:");
  if (!end || (size && p->length < end + 4 - p->reply + atoi(size + 15))) return;
  if (p->reply[9] != '2') fail("a publish was refused");
  p->length = 0, p->answered++;
  if (sent < send_until) publish(p);
}

static void read_stream(Subscriber *s) {
  static char room[TAIL + (1 << 18) + 1];
  char *buffer = room + TAIL;
  int n = read(s->fd, buffer, 1 << 18);
  if (n <= 0) fail("a subscriber's connection closed");
  if (!s->greeted) {
    buffer[n] = 0;
    char *id = strstr(buffer, "\nid: ");
    if (buffer[9] != '2') fail("a subscription was refused");
    if (id) sscanf(id + 5, "%63s", s->cursor);
    s->greeted = 1, greeted++;
    // Deflated bytes may hold a MARK, so a gzip load only sits idle.
    if (getenv("GZIP")) return;
  }
  memcpy(room, s->tail, TAIL);
  for (char *at = buffer; (at = memchr(at, MARK, buffer + n - at)); at++) {
    uint64_t digits;
    memcpy(&digits, at - TAIL, TAIL);
    s->got.count++, s->got.sum += digits, delivered++;
    s->order = (s->order ^ digits ^ s->order >> 29) * 0x9e3779b97f4a7c15;
  }
  memcpy(s->tail, room + n, TAIL);
}

static void pump(int wait_ms) {
  static struct epoll_event events[1024];
  if (now() > deadline) fail("timed out");
  int ready = epoll_wait(poller, events, 1024, wait_ms);
  for (int i = 0; i < ready; i++) {
    int tag = events[i].data.u32;
    if (tag >= subscriber_count) read_reply(&publishers[tag - subscriber_count]);
    else if (events[i].events & EPOLLOUT) send_request(tag);
    else read_stream(&subscribers[tag]);
  }
}

static void idle(double duration) { for (double until = now() + duration; now() < until;) pump(20); }

static long answered(void) {
  long total = 0;
  for (int i = 0; i < publisher_count; i++) total += publishers[i].answered;
  return total;
}

static void publish_all(void) {
  char channel[128], payload[PAYLOAD + 1];
  send_until = messages;
  for (int i = 0; i < publisher_count && sent < messages; i++) publish(&publishers[i]);
  if (publisher_count > 0) while (answered() < messages) pump(0);
  else for (puts("ready"), fflush(stdout); sent < messages;) next_message(channel, payload);
}

// A process of its own asks for /health every 10 ms, on a new connection as a load balancer does.
// It keeps the slowest answer's time, and the start of the question that is still open.
static int probe_health(double *slowest, double *asked) {
  int prober = fork();
  if (prober) return prober;
  prctl(PR_SET_PDEATHSIG, SIGKILL);
  for (char reply[1024];; usleep(10000)) {
    *asked = now();
    int fd = dial(0);
    dprintf(fd, "GET /health HTTP/1.1\r\nHost: localhost\r\n\r\n");
    if (read(fd, reply, sizeof reply) < 12 || reply[9] != '2') *slowest = DEADLINE_S;
    if (now() - *asked > *slowest) *slowest = now() - *asked;
    *asked = 0, close(fd);
  }
}

static void resume_all(void) {
  volatile double *shared = mmap(0, 2 * sizeof(double), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  for (int i = 0; i < subscriber_count; i++) close(subscribers[i].fd);
  idle(1);
  publish_all();
  int prober = probe_health((double *)shared, (double *)shared + 1);
  double start = now();
  for (int i = 0; i < subscriber_count; i++) {
    subscribe(i);
    if (i % 64 == 63) pump(0);
  }
  while (delivered < due) pump(1);
  double all_served = now() - start;
  while (shared[1] > 0) pump(1);
  kill(prober, SIGKILL);
  printf("\"resumeMs\":%.0f,\"healthMs\":%.1f,", all_served * 1e3, shared[0] * 1e3);
}

static void send_paced(void) {
  double *times = calloc(messages, sizeof *times);
  for (long i = 0; i < messages; i++) {
    double published = now();
    publish(&publishers[0]);
    while (delivered < due) pump(0);
    times[i] = now() - published;
    while (answered() <= i) pump(0);
  }
  qsort(times, messages, sizeof *times, ascending);
  printf("\"broadcastMs\":%.3f,", times[messages / 2] * 1e3);
}

static void verify(void) {
  for (int i = 0; i < subscriber_count; i++) {
    Subscriber *s = &subscribers[i];
    if (s->got.count != owed[i % groups].count) fail("a subscriber got too few or too many messages");
    if (s->got.sum != owed[i % groups].sum) fail("a subscriber got the wrong messages");
    if (s->order != subscribers[i % groups].order) fail("two subscribers got different orders");
  }
}

int main(void) {
  clockid_t server_cpu;
  port = setting("PORT", 0), pid = setting("PID", 0), subscriber_count = setting("SUBSCRIBERS", 1);
  groups = setting("GROUPS", 1), width = setting("WIDTH", 1), common = setting("COMMON", 0);
  messages = setting("MESSAGES", 0), publisher_count = setting("PUBLISHERS", 1);
  name = getenv("NAME"), subscribe_path = getenv("SUBSCRIBE"), publish_path = getenv("PUBLISH");
  if (!name || !subscribe_path || !publish_path || publisher_count > MAX_PUBLISHERS || width > 500) fail("bad settings");
  if (clock_getcpuclockid(pid, &server_cpu)) fail("no such server");
  poller = epoll_create1(0), deadline = now() + DEADLINE_S;
  subscribers = calloc(subscriber_count, sizeof *subscribers), owed = calloc(groups, sizeof *owed);

  long empty_kib = resident_kib();
  for (int i = 0; i < subscriber_count; i++) {
    subscribe(i);
    while (i - greeted > MAX_CONNECTING) pump(100);
  }
  while (greeted < subscriber_count) pump(100);
  idle(0.5);
  long full_kib = resident_kib();
  printf("{\"kibEach\":%.2f,\"totalMib\":%.1f,", (double)(full_kib - empty_kib) / subscriber_count, full_kib / 1024.);

  for (int i = 0; i < publisher_count; i++) watch(EPOLL_CTL_ADD, publishers[i].fd = dial(0), EPOLLIN, subscriber_count + i);
  double start = now(), cpu_start = seconds(server_cpu);
  if (setting("RESUME", 0)) resume_all();
  else if (setting("PACED", 0)) send_paced();
  else publish_all();
  // Waiting in epoll would charge the server for waking us, which no other work does. A broker shares this core.
  for (; delivered < due; pump(0)) if (publisher_count == 0) usleep(2000);
  double wall = now() - start, cpu = seconds(server_cpu) - cpu_start;

  idle(0.1);
  verify();
  printf("\"perSecond\":%.0f,\"cpuMicros\":%.3f}\n", due / wall, due ? cpu * 1e6 / due : 0);
}
