/* Mends faults of the memif driver, by standing in front of the DPDK functions that it calls. */

#include "shim.h"

#include <dlfcn.h>
#include <pthread.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

#include <rte_interrupts.h>

static void (*before_disconnect)(void);

void swerve_before_disconnect(void (*wait)(void))
{
	before_disconnect = wait;
}

/*
 * When its peer goes, memif marks the port disconnected, calls this function, and unmaps the
 * rings, all on the interrupt thread and with no regard for a burst in progress. Standing in
 * front of DPDK's own definition is the only way to make it wait.
 */
int rte_intr_callback_unregister(const struct rte_intr_handle *handle,
				 rte_intr_callback_fn callback, void *argument)
{
	__typeof__(&rte_intr_callback_unregister) original = dlsym(RTLD_NEXT, __func__);

	if (before_disconnect != NULL)
		before_disconnect();
	return original(handle, callback, argument);
}

/* An interrupt handle that the driver does not clean up after. */
struct watched {
	struct watched *next;
	const struct rte_intr_handle *handle;
	/* The port whose queue has it, or NO_PORT for a listener's. */
	int port;
	int socket;
	rte_intr_callback_fn callback;
	void *argument;
};

#define NO_PORT (-1)

static struct watched *all_watched;
static pthread_mutex_t watched_lock = PTHREAD_MUTEX_INITIALIZER;
static __thread int port_being_set_up = NO_PORT;

static void watch(struct watched record)
{
	struct watched *kept = malloc(sizeof(*kept));

	if (kept == NULL)
		return;
	pthread_mutex_lock(&watched_lock);
	*kept = record;
	kept->next = all_watched;
	all_watched = kept;
	pthread_mutex_unlock(&watched_lock);
}

/* Takes the record of this handle or, without a handle, one of this port's. False if there is none. */
static bool unwatch(const struct rte_intr_handle *handle, int port, struct watched *record)
{
	struct watched **link = &all_watched, *found;

	pthread_mutex_lock(&watched_lock);
	while (*link != NULL && (handle != NULL ? (*link)->handle != handle : (*link)->port != port))
		link = &(*link)->next;
	found = *link;
	if (found != NULL) {
		*record = *found;
		*link = found->next;
	}
	pthread_mutex_unlock(&watched_lock);
	if (found == NULL)
		return false;
	free(found);
	return true;
}

static int socket_option(int socket, int name)
{
	int value = 0;
	socklen_t length = sizeof(value);

	return getsockopt(socket, SOL_SOCKET, name, &value, &length) == 0 ? value : 0;
}

/*
 * When its last server on a socket is closed, memif frees the listener's handle and memory, but
 * leaves the socket open and its callback registered. The name then stays taken, and the next
 * client to call it reaches freed memory.
 */
int rte_intr_callback_register(const struct rte_intr_handle *handle, rte_intr_callback_fn callback,
			       void *argument)
{
	__typeof__(&rte_intr_callback_register) original = dlsym(RTLD_NEXT, __func__);
	/* It is not in DPDK's public interface. */
	int (*descriptor_of)(const struct rte_intr_handle *) = dlsym(RTLD_NEXT, "rte_intr_fd_get");
	int status = original(handle, callback, argument);
	int socket = status == 0 && descriptor_of != NULL ? descriptor_of(handle) : -1;

	if (socket_option(socket, SO_ACCEPTCONN) && socket_option(socket, SO_TYPE) == SOCK_SEQPACKET)
		watch((struct watched){NULL, handle, NO_PORT, socket, callback, argument});
	return status;
}

static void free_handle(const struct rte_intr_handle *handle)
{
	void (*original)(const struct rte_intr_handle *) = dlsym(RTLD_NEXT, "rte_intr_instance_free");

	original(handle);
}

void rte_intr_instance_free(struct rte_intr_handle *handle)
{
	struct watched old;

	/* A driver that has unregistered the callback itself has closed the socket too. */
	if (handle != NULL && unwatch(handle, NO_PORT, &old) && old.port == NO_PORT &&
	    rte_intr_callback_unregister(handle, old.callback, old.argument) > 0)
		close(old.socket);
	free_handle(handle);
}

/* memif never frees a transmit queue's handle, which takes 28 KB. */
struct rte_intr_handle *rte_intr_instance_alloc(uint32_t flags)
{
	struct rte_intr_handle *(*original)(uint32_t) = dlsym(RTLD_NEXT, __func__);
	struct rte_intr_handle *handle = original(flags);

	if (handle != NULL && port_being_set_up != NO_PORT)
		watch((struct watched){.handle = handle, .port = port_being_set_up});
	return handle;
}

void swerve_watch_handles(int port)
{
	port_being_set_up = port;
}

void swerve_free_handles(uint16_t port)
{
	struct watched old;

	while (unwatch(NULL, port, &old))
		free_handle(old.handle);
}
