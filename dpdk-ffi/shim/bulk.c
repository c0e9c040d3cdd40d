/*
 * Takes and frees whole bursts through the thread's cache.
 *
 * DPDK's own functions fill the cache to the brim when it runs short, and empty it when it runs
 * over. With bursts as large as the cache, each does so again to undo the other, and every mbuf
 * passes through the shared pool. These move only what is missing or too much, and a little more.
 */

#include "shim.h"

#include <string.h>

typedef uint64_t __attribute__((may_alias)) word;

static unsigned slack(const struct rte_mempool_cache *cache)
{
	return cache->size / 4;
}

bool swerve_mbufs_take(struct rte_mempool *pool, struct rte_mbuf **frames, unsigned count)
{
	struct rte_mempool_cache *cache = rte_mempool_default_cache(pool, rte_lcore_id());

	if (cache == NULL || count > cache->size)
		return rte_mempool_generic_get(pool, (void **)frames, count, cache) == 0;
	if (cache->len < count) {
		unsigned wanted = RTE_MIN(count + slack(cache), cache->flushthresh);

		if (rte_mempool_ops_dequeue_bulk(pool, &cache->objs[cache->len], wanted - cache->len) != 0)
			return rte_mempool_generic_get(pool, (void **)frames, count, cache) == 0;
		cache->len = wanted;
	}
	cache->len -= count;
	memcpy(frames, &cache->objs[cache->len], count * sizeof(*frames));
	return true;
}

void swerve_mbufs_put(struct rte_mempool *pool, struct rte_mbuf *const *frames, unsigned count)
{
	struct rte_mempool_cache *cache = rte_mempool_default_cache(pool, rte_lcore_id());

	if (count == 0)
		return;
	if (cache == NULL || count > cache->size) {
		rte_mempool_generic_put(pool, (void *const *)frames, count, cache);
		return;
	}
	if (cache->len + count > cache->flushthresh) {
		unsigned excess = cache->len + count - cache->flushthresh + slack(cache);

		excess = RTE_MIN(excess, cache->len);
		cache->len -= excess;
		rte_mempool_ops_enqueue_bulk(pool, &cache->objs[cache->len], excess);
	}
	memcpy(&cache->objs[cache->len], frames, count * sizeof(*frames));
	cache->len += count;
}

/* Whether freeing it is only putting it back. Its first cache line tells. */
static inline bool is_plain(const struct rte_mbuf *frame, const struct rte_mempool *pool)
{
	/* One load, of the word that has the reference count and the number of segments in its middle. */
	uint32_t counts = *(const volatile word *)&frame->data_off >> 16;
	uint64_t borrows = frame->ol_flags & (RTE_MBUF_F_INDIRECT | RTE_MBUF_F_EXTERNAL);

	return ((counts ^ 0x10001) | borrows | ((uintptr_t)frame->pool ^ (uintptr_t)pool)) == 0;
}

void swerve_mbufs_free(struct rte_mbuf **frames, unsigned count)
{
	struct rte_mempool *pool;
	unsigned gathered = 0;

	if (count == 0)
		return;
	pool = frames[0]->pool;
	while (gathered < count && is_plain(frames[gathered], pool))
		gathered++;
	for (unsigned next = gathered; next < count; next++) {
		struct rte_mbuf *frame = frames[next];

		if (unlikely(frame->nb_segs != 1)) {
			rte_pktmbuf_free(frame);
			continue;
		}
		if (!is_plain(frame, pool) && rte_pktmbuf_prefree_seg(frame) == NULL)
			continue;
		if (frame->pool != pool) {
			swerve_mbufs_put(pool, frames, gathered);
			pool = frame->pool;
			gathered = 0;
		}
		frames[gathered++] = frame;
	}
	swerve_mbufs_put(pool, frames, gathered);
}
