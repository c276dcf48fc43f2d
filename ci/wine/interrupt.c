/* usage: interrupt EVENT COMMAND
 *
 * Runs the command, and gives it a console event once standard input ends. It exits with the command's code.
 *
 * No call raises the event of a closing console, so this does what Windows does: it starts a thread at CtrlRoutine in
 * the process, and after that event ends the process when the thread returns, or after 5 s. */
#include <stdio.h>
#include <stdlib.h>
#include <windows.h>

enum { FAILED = 100, KILLED = 101 };

int main(int argc, char **argv) {
    STARTUPINFOA startup = {.cb = sizeof startup};
    PROCESS_INFORMATION child;
    if (argc != 3 || !CreateProcessA(NULL, argv[2], NULL, NULL, TRUE, 0, NULL, NULL, &startup, &child)) return FAILED;
    while (getchar() != EOF) {}

    ULONG_PTR event = atoi(argv[1]);
    void *routine = GetProcAddress(GetModuleHandleA("kernelbase"), "CtrlRoutine");
    HANDLE thread = routine ? CreateRemoteThread(child.hProcess, NULL, 0, routine, (void *)event, 0, NULL) : NULL;
    if (!thread) return FAILED;
    if (event == CTRL_CLOSE_EVENT) {
        WaitForSingleObject(thread, 5000);
        TerminateProcess(child.hProcess, KILLED);
    }

    DWORD code = FAILED;
    WaitForSingleObject(child.hProcess, INFINITE);
    GetExitCodeProcess(child.hProcess, &code);
    return code;
}
