/*
 * Android's ashmem API for any Linux machine.
 *
 * A region is a descriptor: map it with mmap(MAP_SHARED), pass it over a Unix
 * socket, and close it. Its size never changes and its protection only narrows.
 * Compile ashmem.c into your program; it needs only the C library.
 *
 * Every function is thread-safe. All but ashmem_valid return -1 and set errno
 * on failure: EBADF for a closed descriptor, ENOTTY for one that is no region.
 */
#ifndef GOBINDER_ASHMEM_H
#define GOBINDER_ASHMEM_H

#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Results of ashmem_pin_region. */
#define ASHMEM_NOT_PURGED 0
#define ASHMEM_WAS_PURGED 1

/*
 * Returns a close-on-exec descriptor for size zeroed bytes, from /dev/ashmem
 * where that can be opened and from memfd_create elsewhere. The name, which may
 * be NULL, labels the region in /proc and is cut to 249 bytes. A size of zero
 * is EINVAL.
 */
int ashmem_create_region(const char *name, size_t size);

/*
 * Like ashmem_create_region, but always a memfd, for callers that add seals of
 * their own. Android has no such function.
 */
int ashmem_create_memfd_region(const char *name, size_t size);

/*
 * Limits later mappings, in every process, to prot: a set of PROT_READ,
 * PROT_WRITE and PROT_EXEC. Existing mappings keep their access. Asking for
 * access that was given up is EINVAL. A memfd can only give up PROT_WRITE:
 * leaving out PROT_READ is ENOTSUP, and PROT_EXEC is ignored.
 * It is also ENOTSUP in a sandbox that would not enforce the limit.
 */
int ashmem_set_prot_region(int fd, int prot);

/* Returns the size in bytes, or fails with EOVERFLOW above INT_MAX. */
int ashmem_get_size_region(int fd);

/*
 * Unpinning lets the kernel discard a range when memory is short; pinning ends
 * that, and returns ASHMEM_WAS_PURGED if the contents were lost. A memfd is
 * never purged. The range is whole pages inside the region, else EINVAL; a len
 * of zero reaches to the end.
 */
int ashmem_pin_region(int fd, size_t offset, size_t len);
int ashmem_unpin_region(int fd, size_t offset, size_t len);

/* Returns 1 if fd is a region and 0 if it is not. */
int ashmem_valid(int fd);

#ifdef __cplusplus
}
#endif

#endif
