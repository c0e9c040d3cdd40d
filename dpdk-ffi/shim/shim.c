#include "shim.h"

#include <dlfcn.h>
#include <stdio.h>

#include <rte_interrupts.h>
#include <rte_log.h>
#include <rte_memzone.h>

uint16_t swerve_rx_burst(uint16_t port, uint16_t queue, struct rte_mbuf **frames, uint16_t room)
{
	return rte_eth_rx_burst(port, queue, frames, room);
}

uint16_t swerve_tx_burst(uint16_t port, uint16_t queue, struct rte_mbuf **frames, uint16_t count)
{
	return rte_eth_tx_burst(port, queue, frames, count);
}

static void free_zone(struct rte_mempool_memhdr *chunk, void *zone)
{
	(void)chunk;
	rte_memzone_free(zone);
}

static int fill_without_gaps(struct rte_mempool *pool)
{
	size_t bytes = (size_t)pool->size * (pool->header_size + pool->elt_size + pool->trailer_size);
	const struct rte_memzone *zone =
		rte_memzone_reserve(pool->name, bytes, pool->socket_id, RTE_MEMZONE_IOVA_CONTIG);
	int made;

	if (zone == NULL)
		return -1;
	made = rte_mempool_populate_iova(pool, zone->addr, zone->iova, bytes, free_zone, (void *)zone);
	if (made <= 0)
		rte_memzone_free(zone);
	return made == (int)pool->size ? 0 : -1;
}

/*
 * DPDK keeps each mbuf within a page, so without hugepages each takes a whole one, and af_xdp, which
 * takes a pool to have no gaps, receives nothing. Pages matter only to physical addresses.
 */
struct rte_mempool *swerve_pool_create(const char *name, unsigned count, unsigned cache,
				       uint16_t room, int node, const char *backing)
{
	struct rte_pktmbuf_pool_private shape = {.mbuf_data_room_size = room};
	struct rte_mempool *pool = NULL;

	if (rte_eal_iova_mode() == RTE_IOVA_VA)
		pool = rte_mempool_create_empty(name, count, sizeof(struct rte_mbuf) + room, cache,
						sizeof(shape), node, RTE_MEMPOOL_F_NO_IOVA_CONTIG);
	if (pool != NULL && rte_mempool_set_ops_byname(pool, backing, NULL) == 0) {
		rte_pktmbuf_pool_init(pool, &shape);
		if (fill_without_gaps(pool) == 0) {
			rte_mempool_obj_iter(pool, rte_pktmbuf_init, NULL);
			return pool;
		}
	}
	rte_mempool_free(pool);
	return rte_pktmbuf_pool_create_by_ops(name, count, cache, 0, room, node, backing);
}

struct rte_mbuf *swerve_mbuf_alloc(struct rte_mempool *pool)
{
	return rte_pktmbuf_alloc(pool);
}

int swerve_mbuf_alloc_bulk(struct rte_mempool *pool, struct rte_mbuf **frames, unsigned count)
{
	return rte_pktmbuf_alloc_bulk(pool, frames, count);
}

void swerve_mbuf_free(struct rte_mbuf *frame)
{
	rte_pktmbuf_free(frame);
}

int swerve_mbuf_linearize(struct rte_mbuf *frame)
{
	return rte_pktmbuf_linearize(frame);
}

int swerve_errno(void)
{
	return rte_errno;
}

int64_t swerve_link_speed(uint16_t port)
{
	struct rte_eth_link link;

	if (rte_eth_link_get_nowait(port, &link) != 0 || link.link_status != RTE_ETH_LINK_UP)
		return -1;
	return link.link_speed == RTE_ETH_SPEED_NUM_UNKNOWN ? 0 : link.link_speed;
}

static void (*log_sink)(int, const char *, size_t);

static ssize_t write_log(void *cookie, const char *text, size_t length)
{
	(void)cookie;
	log_sink(rte_log_cur_msg_loglevel(), text, length);
	return length;
}

void swerve_route_log(void (*sink)(int, const char *, size_t))
{
	log_sink = sink;
	rte_openlog_stream(fopencookie(NULL, "w", (cookie_io_functions_t){.write = write_log}));
}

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
