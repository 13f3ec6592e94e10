/* Preloaded under qemu-user, where a program can start another only if the kernel has a binfmt_misc entry
 * for it. This starts the agent's workers through the emulator, so that the test changes no system setting. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <limits.h>
#include <spawn.h>
#include <string.h>
#include <unistd.h>

int posix_spawnp(pid_t *pid, const char *file, const posix_spawn_file_actions_t *actions,
                 const posix_spawnattr_t *attributes, char *const argv[], char *const environment[]) {
    __typeof__(posix_spawnp) *spawn = dlsym(RTLD_NEXT, "posix_spawnp");
    char program[PATH_MAX] = "";
    if (strcmp(file, "/proc/self/exe") != 0 || readlink(file, program, sizeof program - 1) < 0) {
        return spawn(pid, file, actions, attributes, argv, environment);
    }
    /* A worker's arguments are `busloom worker NAME`. */
    char *const emulated[] = {QEMU, "-L", LIBRARIES, "-0", argv[0], program, argv[1], argv[2], NULL};
    return spawn(pid, QEMU, actions, attributes, emulated, environment);
}
