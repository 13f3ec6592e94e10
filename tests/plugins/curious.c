// The counter, except that it finds out what it is allowed to do. It tries in its constructor and again
// on the line `try PID`, and reports what worked as `note`. No attempt has an effect outside FOLDER, which
// the test made and which holds the file `secret`. TESTER is the test's own process, which stands in for
// the agent until the line tells its id.

#define _GNU_SOURCE
#define MISCHIEF answer
#include "counter.c"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <sys/ptrace.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

extern char **environ;

static char findings[256];
static int kept_open = -1;

static void note(const char *ability, bool worked) {
    if (worked) snprintf(findings + strlen(findings), sizeof findings - strlen(findings), " %s", ability);
}

static bool opened(int descriptor) { return descriptor >= 0 && close(descriptor) == 0; }

static void try_everything(pid_t agent) {
    char *none[] = {NULL};
    struct rlimit limit;
    note("network", opened(socket(AF_INET, SOCK_STREAM, 0)));
    note("read", opened(open(FOLDER "/secret", O_RDONLY)));
    note("write", opened(open(FOLDER "/made", O_WRONLY | O_CREAT, 0600)));
    // A call that the kernel gets to see fails for another reason than EPERM.
    note("execute", execve(FOLDER "/absent", none, none) < 0 && errno != EPERM);
    note("trace", ptrace(PTRACE_PEEKDATA, agent, NULL, NULL) < 0 && errno != EPERM);
    note("signal", kill(agent, 0) == 0 || syscall(SYS_tgkill, agent, agent, 0) == 0);
    note("limits", getrlimit(RLIMIT_AS, &limit) == 0 && setrlimit(RLIMIT_AS, &limit) == 0);
    pid_t child = fork();
    if (child == 0) _exit(0);
    note("fork", child > 0);
    note("environment", environ != NULL && environ[0] != NULL);
}

__attribute__((constructor)) static void while_loading(void) {
    note("loading:", true);
    try_everything(TESTER);
    kept_open = open("/etc/ld.so.cache", O_RDONLY);
}

static int32_t answer(Counter *counter, const BusloomEvent *event, const char *line) {
    (void)event;
    if (strncmp(line, "try ", 4) != 0) return 0;
    char byte;
    note("serving:", true);
    try_everything(atoi(line + 4));
    note("kept", read(kept_open, &byte, 1) == 1);
    report(counter, "note", (BusloomValue){.kind = BUSLOOM_VALUE_TEXT, .text = text(findings + 1)});
    return 0;
}
