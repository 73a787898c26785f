/* Opens a plug-in, and with it the OpenMP runtime, closes both, and opens them again. */
#include <dlfcn.h>

int main(int count, char **arguments) {
    dlclose(dlopen(arguments[1], RTLD_NOW));
    ((void (*)(void))dlsym(dlopen(arguments[1], RTLD_NOW), "run"))();
}
