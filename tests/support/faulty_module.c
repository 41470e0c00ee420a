/* A PKCS#11 module that forwards to another one, and misbehaves as the files in a folder tell it to.
 *
 * FAULTY_MODULE_TARGET names the real module and FAULTY_MODULE_FOLDER the folder. All processes that share the
 * folder see one device. faulty_module.py writes the files:
 *
 *   rule.FUNCTION, rule.all   "ACTION NUMBER TIMES\n", obeyed before the real call; TIMES 0 means always.
 *   rule.FUNCTION.after       The same, once the real call has been made.
 *   rule.create.CLASS         The same for C_CreateObject of one CKA_CLASS, in decimal; rule.find.CLASS for a search.
 *   unique-ids                Two certificates cannot have one CKA_ID.
 *   missing-mechanism         This one is left out of the mechanism list.
 *   broken-slot               The list starts with another slot, whose token fails.
 *   absent                    The slot is empty.
 *   read-write-only           Read-only sessions are refused.
 *   session-limit             How many sessions all processes together may have.
 *   restarts, logouts         When the number changes, sessions die or are logged out.
 *   dead-session-error        What a dead session answers.
 *   old-pin                   Rejected even by a process that loaded SoftHSM before the PIN was changed.
 *   pin-tries                 This many wrong PINs in a row lock the PIN.
 *   no-pin-flags              The token does not tell how many are left.
 *
 * The size of count.NAME is how often NAME happened. Like the agent's workers, callers must use one thread.
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <fcntl.h>
#include <limits.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include <p11-kit/pkcs11.h>

#define PIN_FLAGS (CKF_USER_PIN_COUNT_LOW | CKF_USER_PIN_FINAL_TRY | CKF_USER_PIN_LOCKED)
#define MAX_SESSIONS 64
#define BROKEN_SLOT 0x7777
#define TRY(call) do { CK_RV failure = (call); if (failure != CKR_OK) return failure; } while (0)

static CK_FUNCTION_LIST *real, ours;
static const char *folder;
static long restarts_seen, logouts_seen;
static int seats[MAX_SESSIONS], seats_held;

/* The folder */

static const char *path(const char *prefix, const char *name) {
    static char joined[PATH_MAX];
    snprintf(joined, sizeof joined, "%s/%s%s", folder, prefix, name);
    return joined;
}

static int is_set(const char *name) { return access(path("", name), F_OK) == 0; }

static long number(const char *name) {
    long value = 0;
    FILE *file = fopen(path("", name), "re");
    if (file) {
        if (fscanf(file, "%ld", &value) != 1) abort();
        fclose(file);
    }
    return value;
}

static void count(const char *name) {
    int file = open(path("count.", name), O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC, 0600);
    if (file < 0 || write(file, ".", 1) != 1) abort();
    close(file);
}

static long counted(const char *name) {
    struct stat status;
    return stat(path("count.", name), &status) == 0 ? status.st_size : 0;
}

/* Rules */

static CK_RV obey(const char *rule, CK_BYTE *output) {
    char text[64] = "", action[16];
    unsigned long value;
    long times;
    int file = open(path("rule.", rule), O_RDWR | O_APPEND | O_CLOEXEC);
    if (file < 0) return CKR_OK;
    if (read(file, text, sizeof text - 1) < 0 || sscanf(text, "%15s %lu %ld", action, &value, &times) != 3) abort();
    /* Each use appends a byte to the rule, so that processes agree on whose turn was the last. */
    if (times && write(file, ".", 1) != 1) abort();
    int spent = times && lseek(file, 0, SEEK_CUR) - (strchr(text, '\n') + 1 - text) > times;
    close(file);
    if (spent) return CKR_OK;

    if (!strcmp(action, "delay")) return usleep(value * 1000), CKR_OK;
    count("faults");
    if (!strcmp(action, "error")) return value;
    if (!strcmp(action, "crash")) raise(SIGSEGV);
    if (!strcmp(action, "corrupt") && output) output[7] ^= 1;
    if (!strcmp(action, "stall")) while (access(path("rule.", rule), F_OK) == 0) usleep(5000);
    if (!strcmp(action, "hang")) for (;;) pause();
    return CKR_OK;
}

static CK_RV before(const char *function) {
    TRY(obey("all", NULL));
    return obey(function, NULL);
}

static CK_RV before_slot(const char *function) {
    TRY(before(function));
    return is_set("absent") ? CKR_TOKEN_NOT_PRESENT : CKR_OK;
}

static CK_RV check_session(CK_SESSION_HANDLE session) {
    if (is_set("absent")) return CKR_DEVICE_REMOVED;
    if (number("restarts") != restarts_seen) return number("dead-session-error");
    long logouts = number("logouts");
    if (logouts != logouts_seen) real->C_Logout(session);
    logouts_seen = logouts;
    return CKR_OK;
}

static CK_RV before_session(const char *function, CK_SESSION_HANDLE session) {
    TRY(before(function));
    return check_session(session);
}

/* Slots and sessions */

static CK_RV initialize(void *arguments) {
    count("loads");
    TRY(before("C_Initialize"));
    restarts_seen = number("restarts");
    logouts_seen = number("logouts");
    return real->C_Initialize(arguments);
}

static CK_RV finalize(void *reserved) {
    TRY(before("C_Finalize"));
    while (seats_held) close(seats[--seats_held]);
    return real->C_Finalize(reserved);
}

static CK_RV get_slot_list(CK_BBOOL with_token, CK_SLOT_ID *slots, CK_ULONG *length) {
    TRY(before("C_GetSlotList"));
    if (with_token && is_set("absent")) return *length = 0, CKR_OK;
    if (!is_set("broken-slot")) return real->C_GetSlotList(with_token, slots, length);
    if (slots) *slots++ = BROKEN_SLOT, --*length;
    TRY(real->C_GetSlotList(with_token, slots, length));
    return ++*length, CKR_OK;
}

static CK_RV get_slot_info(CK_SLOT_ID slot, CK_SLOT_INFO *info) {
    if (slot == BROKEN_SLOT) TRY(before("C_GetSlotInfo"));
    return slot == BROKEN_SLOT ? (memset(info, 0, sizeof *info), CKR_OK) : real->C_GetSlotInfo(slot, info);
}

static CK_RV get_mechanism_list(CK_SLOT_ID slot, CK_MECHANISM_TYPE *list, CK_ULONG *length) {
    TRY(real->C_GetMechanismList(slot, list, length));
    for (CK_ULONG at = 0; list && is_set("missing-mechanism") && at < *length; at++)
        if (list[at] == (CK_ULONG)number("missing-mechanism")) list[at] = CKM_SHA256;
    return CKR_OK;
}

static CK_RV get_token_info(CK_SLOT_ID slot, CK_TOKEN_INFO *info) {
    TRY(before_slot("C_GetTokenInfo"));
    if (slot == BROKEN_SLOT) return CKR_DEVICE_ERROR;
    TRY(real->C_GetTokenInfo(slot, info));
    long tries = number("pin-tries"), wrong = counted("wrong_in_a_row");
    info->flags &= ~PIN_FLAGS;
    if (is_set("no-pin-flags")) return CKR_OK;
    if (wrong) info->flags |= CKF_USER_PIN_COUNT_LOW;
    if (tries && wrong == tries - 1) info->flags |= CKF_USER_PIN_FINAL_TRY;
    if (tries && wrong >= tries) info->flags |= CKF_USER_PIN_LOCKED;
    return CKR_OK;
}

/* A seat is a lock on a file, which the kernel gives back when its process dies. */
static CK_RV take_seat(void) {
    long limit = number("session-limit");
    for (long seat = 0; seat < (limit ? limit : MAX_SESSIONS) && seats_held < MAX_SESSIONS; seat++) {
        char name[24];
        snprintf(name, sizeof name, "%ld", seat);
        int file = open(path("seat.", name), O_RDWR | O_CREAT | O_CLOEXEC, 0600);
        if (flock(file, LOCK_EX | LOCK_NB) == 0) return seats[seats_held++] = file, CKR_OK;
        close(file);
    }
    count("refused_sessions");
    return CKR_SESSION_COUNT;
}

static CK_RV open_session(CK_SLOT_ID slot, CK_FLAGS flags, void *data, CK_NOTIFY notify, CK_SESSION_HANDLE *session) {
    TRY(before_slot("C_OpenSession"));
    if (!(flags & CKF_RW_SESSION) && is_set("read-write-only")) return count("refused_sessions"), CKR_ARGUMENTS_BAD;
    TRY(take_seat());
    CK_RV result = real->C_OpenSession(slot, flags, data, notify, session);
    if (result != CKR_OK) close(seats[--seats_held]);
    return result;
}

static CK_RV close_session(CK_SESSION_HANDLE session) {
    TRY(before_session("C_CloseSession", session));
    TRY(real->C_CloseSession(session));
    close(seats[--seats_held]);
    return CKR_OK;
}

static int is_old(CK_UTF8CHAR *pin, CK_ULONG length) {
    char old[256];
    int file = open(path("", "old-pin"), O_RDONLY | O_CLOEXEC);
    if (file < 0) return 0;
    ssize_t size = read(file, old, sizeof old);
    close(file);
    return size == (ssize_t)length && !memcmp(old, pin, length);
}

static CK_RV login(CK_SESSION_HANDLE session, CK_USER_TYPE user, CK_UTF8CHAR *pin, CK_ULONG length) {
    TRY(before_session("C_Login", session));
    count(user == CKU_CONTEXT_SPECIFIC ? "context_logins" : "logins");
    long tries = number("pin-tries");
    CK_RV result = CKR_PIN_LOCKED;
    if (!tries || counted("wrong_in_a_row") < tries)
        result = is_old(pin, length) ? CKR_PIN_INCORRECT : real->C_Login(session, user, pin, length);
    if (result == CKR_OK) {
        unlink(path("count.", "wrong_in_a_row"));
    } else {
        count("failed_logins");
        count("wrong_in_a_row");
    }
    TRY(obey("C_Login.after", NULL));
    return result;
}

/* Work */

static CK_RV sign(CK_SESSION_HANDLE session, CK_BYTE *data, CK_ULONG size, CK_BYTE *signature, CK_ULONG *length) {
    /* A call that only asks for the length is no signature. */
    TRY(signature ? before_session("C_Sign", session) : check_session(session));
    TRY(real->C_Sign(session, data, size, signature, length));
    if (!signature) return CKR_OK;
    count("signatures");
    return obey("C_Sign.after", signature);
}

static CK_ATTRIBUTE *attribute(CK_ATTRIBUTE *given, CK_ULONG n, CK_ATTRIBUTE_TYPE type) {
    while (n--) if (given[n].type == type) return given + n;
    return NULL;
}

static CK_RV obey_for_class(const char *action, CK_ATTRIBUTE *class) {
    char rule[48];
    if (!class) return CKR_OK;
    snprintf(rule, sizeof rule, "%s.%lu", action, *(CK_OBJECT_CLASS *)class->pValue);
    return obey(rule, NULL);
}

static CK_RV find_objects_init(CK_SESSION_HANDLE session, CK_ATTRIBUTE *wanted, CK_ULONG n) {
    TRY(before_session("C_FindObjectsInit", session));
    TRY(obey_for_class("find", attribute(wanted, n, CKA_CLASS)));
    return real->C_FindObjectsInit(session, wanted, n);
}

static CK_RV create_object(CK_SESSION_HANDLE session, CK_ATTRIBUTE *given, CK_ULONG n, CK_OBJECT_HANDLE *made) {
    count("changes");
    TRY(before_session("C_CreateObject", session));
    CK_ATTRIBUTE *class = attribute(given, n, CKA_CLASS);
    TRY(obey_for_class("create", class));
    if (is_set("unique-ids") && *(CK_OBJECT_CLASS *)class->pValue == CKO_CERTIFICATE) {
        CK_ATTRIBUTE twin[] = {*class, *attribute(given, n, CKA_ID)};
        CK_ULONG found;
        TRY(real->C_FindObjectsInit(session, twin, 2));
        TRY(real->C_FindObjects(session, made, 1, &found));
        TRY(real->C_FindObjectsFinal(session));
        if (found) return CKR_ATTRIBUTE_VALUE_INVALID;
    }
    TRY(real->C_CreateObject(session, given, n, made));
    return obey("C_CreateObject.after", NULL);
}

#define FORWARD(function, parameters, arguments)      \
    static CK_RV forward_##function parameters {      \
        TRY(before_session(#function, session));      \
        TRY(real->function arguments);                \
        return obey(#function ".after", NULL);        \
    }
#define SESSION CK_SESSION_HANDLE session

FORWARD(C_GetSessionInfo, (SESSION, CK_SESSION_INFO *info), (session, info))
FORWARD(C_FindObjects, (SESSION, CK_OBJECT_HANDLE *found, CK_ULONG room, CK_ULONG *n), (session, found, room, n))
FORWARD(C_GetAttributeValue, (SESSION, CK_OBJECT_HANDLE item, CK_ATTRIBUTE *wanted, CK_ULONG n),
        (session, item, wanted, n))
FORWARD(C_SignInit, (SESSION, CK_MECHANISM *mechanism, CK_OBJECT_HANDLE key), (session, mechanism, key))
FORWARD(C_DecryptInit, (SESSION, CK_MECHANISM *mechanism, CK_OBJECT_HANDLE key), (session, mechanism, key))
FORWARD(C_Decrypt, (SESSION, CK_BYTE *data, CK_ULONG size, CK_BYTE *plain, CK_ULONG *length),
        (session, data, size, plain, length))
FORWARD(C_DestroyObject, (SESSION, CK_OBJECT_HANDLE item), ((count("changes"), session), item))
FORWARD(C_GenerateKeyPair,
        (SESSION, CK_MECHANISM *mechanism, CK_ATTRIBUTE *public, CK_ULONG m, CK_ATTRIBUTE *private, CK_ULONG n,
         CK_OBJECT_HANDLE *public_key, CK_OBJECT_HANDLE *private_key),
        ((count("changes"), session), mechanism, public, m, private, n, public_key, private_key))

CK_RV C_GetFunctionList(CK_FUNCTION_LIST **list) {
    const char *target = getenv("FAULTY_MODULE_TARGET");
    folder = getenv("FAULTY_MODULE_FOLDER");
    void *library = target && folder ? dlopen(target, RTLD_NOW | RTLD_LOCAL) : NULL;
    if (!library) return CKR_GENERAL_ERROR;
    TRY(((CK_C_GetFunctionList)dlsym(library, "C_GetFunctionList"))(&real));
    ours = *real;
    ours.C_GetFunctionList = C_GetFunctionList;
    ours.C_Initialize = initialize;
    ours.C_Finalize = finalize;
    ours.C_GetSlotList = get_slot_list;
    ours.C_GetSlotInfo = get_slot_info;
    ours.C_GetMechanismList = get_mechanism_list;
    ours.C_GetTokenInfo = get_token_info;
    ours.C_OpenSession = open_session;
    ours.C_CloseSession = close_session;
    ours.C_Login = login;
    ours.C_Sign = sign;
    ours.C_GetSessionInfo = forward_C_GetSessionInfo;
    ours.C_FindObjectsInit = find_objects_init;
    ours.C_FindObjects = forward_C_FindObjects;
    ours.C_GetAttributeValue = forward_C_GetAttributeValue;
    ours.C_SignInit = forward_C_SignInit;
    ours.C_DecryptInit = forward_C_DecryptInit;
    ours.C_Decrypt = forward_C_Decrypt;
    ours.C_CreateObject = create_object;
    ours.C_DestroyObject = forward_C_DestroyObject;
    ours.C_GenerateKeyPair = forward_C_GenerateKeyPair;
    *list = &ours;
    return CKR_OK;
}
