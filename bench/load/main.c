// The load, in C because a client in JavaScript would be slower than the servers that it measures.
// It talks to loopback only, takes its settings from the environment, and prints one JSON line.
//
//   PORT, TLS_PORT, PID  the server
//   SUBSCRIBE, PUBLISH   paths, each with a %s for the channels
//   TOKEN, JSON          the publishers' Bearer token; 1: they send JSON to /publish
//   TLS, HTTP2, GZIP     how the subscribers connect
//   NAME                 what channels' names start with
//   SUBSCRIBERS, GROUPS  subscriber i is in group i % GROUPS
//   CONNECTS_PER_TURN    subscribers that connect in one turn
//   WIDTH                channels of each group; messages go to each group and channel in turn
//   COMMON               1: everyone is also on one common channel. 2: and the messages go there
//   PUBLISHERS           each sends as fast as it is answered
//   PACED                1: the next message goes out when everyone has the last
//   FED                  the caller sends so many messages a second through a broker
//   RESUME               all leave before so many messages are sent, then return at once with their cursors
//
// It prints "ready" at the start and after each turn. Each line of its input starts a turn: how many seconds to send
// for, and 1 to measure or 0 to warm up. The first turns send nothing: each connects CONNECTS_PER_TURN subscribers.
//
// It fails unless each subscriber gets exactly its messages, in the same order as the rest of its group.
#include "load.h"
#include <signal.h>
#include <sys/mman.h>
#include <sys/prctl.h>

enum { MAX_CONNECTING = 100 };

int subscriber_count, groups, width, common, publisher_count;
long sent, answered, due, delivered, greeted;
double send_until;
const char *name;
Subscriber *subscribers;
Tally *owed;

static double deadline;
static clockid_t server_cpu;

static void pump(int wait_ms) {
  static struct epoll_event events[256];
  if (now() > deadline) fail("timed out");
  int ready = wait_for(events, 256, wait_ms);
  for (int i = 0; i < ready; i++) {
    int tag = events[i].data.u32;
    if (tag >= subscriber_count) read_reply(tag - subscriber_count);
    else if (events[i].events & EPOLLOUT) send_request(tag);
    else read_stream(&subscribers[tag]);
  }
}

static void idle(double duration) { for (double until = now() + duration; now() < until;) pump(20); }

// Gives 0 at the end of the input.
static int await_turn(double *duration, int *is_measured) {
  fputs("ready\n", stderr);
  int has_turn = scanf("%lf %d", duration, is_measured) == 2;
  deadline = now() + DEADLINE_S;
  return has_turn;
}

static void connect_all(int pid) {
  int per_turn = setting("CONNECTS_PER_TURN", subscriber_count);
  long empty_kib = resident_kib(pid);
  double cpu = seconds(server_cpu);
  while (greeted < subscriber_count) {
    if (!await_turn(&(double){0}, &(int){0})) fail("the input ended early");
    int end = greeted + per_turn < subscriber_count ? greeted + per_turn : subscriber_count;
    for (int i = greeted; i < end; i++) {
      subscribe(i);
      while (i - greeted > MAX_CONNECTING) pump(100);
    }
    while (greeted < end) pump(100);
  }
  cpu = seconds(server_cpu) - cpu;
  idle(0.5);
  long full_kib = resident_kib(pid);
  printf("\"connectMicros\":%.1f,\"kibEach\":%.2f,\"totalMib\":%.1f", cpu * 1e6 / subscriber_count,
         (double)(full_kib - empty_kib) / subscriber_count, full_kib / 1024.);
}

// These wait by spinning: sleeping in epoll would charge the server for waking the load.
static void send_at_full_speed(double duration) {
  send_until = now() + duration;
  for (int i = 0; i < publisher_count; i++) publish(i);
  while (answered < sent || delivered < due) pump(0);
}

static void send_one(void) {
  publish(0);
  while (answered < sent || delivered < due) pump(0);
}

static void send_paced(double duration) { for (double until = now() + duration; now() < until;) send_one(); }

// Here the broker and its publisher need this core.
static void await_fed(double duration) {
  char channel[128], payload[PAYLOAD + 1];
  for (long count = setting("FED", 0) * duration; count > 0; count--) next_message(channel, payload);
  for (; delivered < due; pump(0)) usleep(200);
}

static void take_turns(void) {
  void (*run)(double) = getenv("FED") ? await_fed : getenv("PACED") ? send_paced : send_at_full_speed;
  double duration, count = 0, time = 0, cpu = 0;
  for (int is_measured; await_turn(&duration, &is_measured);) {
    // Not sooner, since a server closes a connection that stays silent.
    if (sent == 0) connect_publishers();
    long before = delivered;
    double start = now(), cpu_before = seconds(server_cpu);
    run(duration);
    if (!is_measured) forget_delays();
    else count += delivered - before, time += now() - start, cpu += seconds(server_cpu) - cpu_before;
  }
  if (count == 0) return;
  printf(",\"perSecond\":%.0f,\"cpuMicros\":%.3f,\"medianMs\":%.3f,\"p99Ms\":%.3f", count / time, cpu * 1e6 / count,
         delay_ms(0.5), delay_ms(0.99));
}

// A process of its own asks for /health every 10 ms, on a new connection as a load balancer does.
// It keeps the slowest answer's time, and the start of the question that is still open.
static int probe_health(volatile double *slowest, volatile double *asked) {
  int prober = fork();
  if (prober) return prober;
  prctl(PR_SET_PDEATHSIG, SIGKILL);
  for (char reply[1024];; usleep(10000)) {
    *asked = now();
    int fd = dial(setting("PORT", 0), 0);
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
  connect_publishers();
  while (sent < setting("RESUME", 0)) for (publish(0); answered < sent;) pump(1);
  int prober = probe_health(shared, shared + 1);
  double start = now();
  for (int i = 0; i < subscriber_count; i++) {
    subscribe(i);
    if (i % 64 == 63) pump(0);
  }
  while (delivered < due) pump(1);
  double all_served = now() - start;
  while (shared[1] > 0) pump(1);
  kill(prober, SIGKILL);
  printf(",\"resumeMs\":%.0f,\"healthMs\":%.1f", all_served * 1e3, shared[0] * 1e3);
}

int main(void) {
  int pid = setting("PID", 0);
  subscriber_count = setting("SUBSCRIBERS", 1), publisher_count = getenv("FED") ? 0 : setting("PUBLISHERS", 1);
  groups = setting("GROUPS", 1), width = setting("WIDTH", 1), common = setting("COMMON", 0), name = getenv("NAME");
  if (!name || !getenv("SUBSCRIBE") || !getenv("PUBLISH") || !getenv("TOKEN")) fail("a setting is missing");
  if (publisher_count > MAX_PUBLISHERS || width > 500) fail("too many publishers or channels");
  if (clock_getcpuclockid(pid, &server_cpu)) fail("no such server");
  deadline = now() + DEADLINE_S;
  subscribers = calloc(subscriber_count, sizeof *subscribers), owed = calloc(groups, sizeof *owed);

  printf("{");
  connect_all(pid);
  if (getenv("RESUME")) resume_all();
  take_turns();
  idle(0.1);
  verify();
  puts("}");
}
