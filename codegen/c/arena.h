/* Room for arrays, out of memory that the caller owns. With no memory, the bytes are only counted.
   A function that takes `memory` returns how many bytes it needs, and with NULL does no more. */
typedef struct {
  char *memory;
  size_t used;
} arena_t;

/* Room for `count` things of a `size`, aligned for any vector. */
INLINE void *take(arena_t *arena, size_t count, size_t size) {
  void *room = arena->memory ? arena->memory + arena->used : NULL;
  arena->used += (count * size + 63) / 64 * 64;
  return room;
}

#define TAKE(arena, count, type) (type *)take(arena, count, sizeof(type))
