#include "shim.h"

#include <stdio.h>

#include <rte_log.h>
#include <rte_memzone.h>

/* Of a pool's memory, in mbufs, when there is no larger free range. */
#define SMALLEST_PIECE 4096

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

struct adding {
	rte_mempool_populate_obj_cb_t *add;
	void *argument;
};

static void add_mbuf(struct rte_mempool *pool, void *context, void *object, rte_iova_t iova)
{
	const struct adding *adding = context;

	adding->add(pool, adding->argument, object, iova);
	rte_pktmbuf_init(pool, NULL, object, 0);
}

/* DPDK's own way makes objects into mbufs afterwards, when a worker may have taken one already. */
static int populate(struct rte_mempool *pool, unsigned most, void *address, rte_iova_t iova,
		    size_t bytes, rte_mempool_populate_obj_cb_t *add, void *argument)
{
	struct adding adding = {add, argument};

	return rte_mempool_op_populate_helper(pool, 0, most, address, iova, bytes, add_mbuf, &adding);
}

/*
 * DPDK keeps each mbuf within a page, so without hugepages each takes a whole one, and af_xdp, which
 * takes a pool to have no gaps, receives nothing. Pages matter only to physical addresses.
 */
struct rte_mempool *swerve_pool_create(const char *name, unsigned most, unsigned cache,
				       uint16_t room, int node, const char *backing)
{
	struct rte_pktmbuf_pool_private shape = {.mbuf_data_room_size = room};
	unsigned flags = rte_eal_iova_mode() == RTE_IOVA_VA ? RTE_MEMPOOL_F_NO_IOVA_CONTIG : 0;
	struct rte_mempool *pool = rte_mempool_create_empty(name, most, sizeof(struct rte_mbuf) + room,
							    cache, sizeof(shape), node, flags);

	if (pool == NULL)
		return NULL;
	if (rte_mempool_set_ops_byname(pool, backing, NULL) != 0) {
		rte_mempool_free(pool);
		rte_errno = EINVAL;
		return NULL;
	}
	/* No driver makes a pool of its own with either backing that we use. */
	rte_mempool_get_ops(pool->ops_index)->populate = populate;
	rte_pktmbuf_pool_init(pool, &shape);
	return pool;
}

int swerve_pool_grow(struct rte_mempool *pool, unsigned count)
{
	static unsigned zones;
	size_t each = pool->header_size + pool->elt_size + pool->trailer_size;
	unsigned wanted = RTE_MIN(pool->populated_size + count, pool->size);
	unsigned piece = count;

	while (pool->populated_size < wanted) {
		char name[RTE_MEMZONE_NAMESIZE];
		const struct rte_memzone *zone;
		int made;

		piece = RTE_MIN(piece, wanted - pool->populated_size);
		snprintf(name, sizeof(name), "buffers%u", __atomic_fetch_add(&zones, 1, __ATOMIC_RELAXED));
		/* One to spare, in case a page's end takes the place of another. */
		zone = rte_memzone_reserve(name, (piece + !(pool->flags & RTE_MEMPOOL_F_NO_IOVA_CONTIG)) * each,
					   pool->socket_id, 0);
		if (zone == NULL && piece > SMALLEST_PIECE) {
			piece /= 2;
			continue;
		}
		if (zone == NULL)
			return -rte_errno;
		if (pool->flags & RTE_MEMPOOL_F_NO_IOVA_CONTIG)
			made = rte_mempool_populate_iova(pool, zone->addr, zone->iova, zone->len,
							 free_zone, (void *)zone);
		else
			made = rte_mempool_populate_virt(pool, zone->addr, zone->len, zone->hugepage_sz,
							 free_zone, (void *)zone);
		if (made <= 0) {
			rte_memzone_free(zone);
			return made < 0 ? made : -ENOMEM;
		}
	}
	return 0;
}

static void make_free(struct rte_mempool *pool, void *context, void *object, unsigned index)
{
	rte_pktmbuf_init(pool, context, object, index);
	rte_mempool_generic_put(pool, &object, 1, NULL);
}

void swerve_pool_refill(struct rte_mempool *pool)
{
	void *object;

	for (unsigned core = 0; pool->cache_size > 0 && core < RTE_MAX_LCORE; core++)
		pool->local_cache[core].len = 0;
	while (rte_mempool_generic_get(pool, &object, 1, NULL) == 0)
		continue;
	rte_mempool_obj_iter(pool, make_free, NULL);
}

unsigned swerve_pool_size(const struct rte_mempool *pool)
{
	return __atomic_load_n(&pool->populated_size, __ATOMIC_RELAXED);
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
