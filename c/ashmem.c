//go:build linux && !gobinder_portable

#ifndef _GNU_SOURCE
#define _GNU_SOURCE
#endif

#include "ashmem.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdint.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

/* Linux 5.1 has this seal, but C libraries of that age do not name it. */
#ifndef F_SEAL_FUTURE_WRITE
#define F_SEAL_FUTURE_WRITE 0x0010
#endif

#define SIZE_SEALS (F_SEAL_SHRINK | F_SEAL_GROW)
#define WRITE_SEALS (F_SEAL_WRITE | F_SEAL_FUTURE_WRITE)

/* memfd_create refuses a longer name. */
#define MAX_NAME 249

/* The driver's interface. Mainline dropped its header with the driver in 5.18. */
#define DEVICE_PATH "/dev/ashmem"
#define DEVICE_NAME_SIZE 256
struct device_range {
	uint32_t offset, len;
};
#define DEVICE_SET_NAME _IOW(0x77, 1, char[DEVICE_NAME_SIZE])
#define DEVICE_SET_SIZE _IOW(0x77, 3, size_t)
#define DEVICE_GET_SIZE _IO(0x77, 4)
#define DEVICE_SET_PROT _IOW(0x77, 5, unsigned long)
#define DEVICE_PIN _IOW(0x77, 7, struct device_range)
#define DEVICE_UNPIN _IOW(0x77, 8, struct device_range)

struct region {
	int on_device;
	int seals;   /* memfd only */
	size_t size; /* memfd only */
};

static int fail(int error)
{
	errno = error;
	return -1;
}

/* Closes a half-made region, keeping the errno that explains why. */
static int abandon(int fd)
{
	int error = errno;

	close(fd);
	return fail(error);
}

/* Identifies fd first, so that no ioctl of ours reaches some other driver. */
static int inspect(int fd, struct region *r)
{
	struct stat st, device;

	*r = (struct region){0};
	if (fstat(fd, &st) < 0)
		return -1;
	if (S_ISCHR(st.st_mode)) {
		r->on_device = stat(DEVICE_PATH, &device) == 0 && S_ISCHR(device.st_mode) &&
			       device.st_rdev == st.st_rdev;
		return r->on_device ? 0 : fail(ENOTTY);
	}
	r->seals = fcntl(fd, F_GET_SEALS);
	if (r->seals < 0 || (r->seals & SIZE_SEALS) != SIZE_SEALS)
		return fail(ENOTTY);
	/* Only a size read after the seals is known to be final. */
	if (fstat(fd, &st) < 0)
		return -1;
	r->size = (size_t)st.st_size;
	return 0;
}

static int size_allowed(size_t size)
{
	return size > 0 && size <= (size_t)SSIZE_MAX;
}

static void copy_name(char *label, const char *name)
{
	snprintf(label, MAX_NAME + 1, "%s", name ? name : "ashmem");
}

int ashmem_create_memfd_region(const char *name, size_t size)
{
	char label[MAX_NAME + 1];
	int fd;

	if (!size_allowed(size))
		return fail(EINVAL);
	copy_name(label, name);
	fd = memfd_create(label, MFD_CLOEXEC | MFD_ALLOW_SEALING);
	if (fd < 0)
		return -1;
	if (ftruncate(fd, (off_t)size) < 0 || fcntl(fd, F_ADD_SEALS, SIZE_SEALS) < 0)
		return abandon(fd);
	return fd;
}

int ashmem_create_region(const char *name, size_t size)
{
	char label[DEVICE_NAME_SIZE] = {0};
	int fd;

	if (!size_allowed(size))
		return fail(EINVAL);
	fd = open(DEVICE_PATH, O_RDWR | O_CLOEXEC);
	if (fd < 0)
		return ashmem_create_memfd_region(name, size);
	copy_name(label, name);
	if (ioctl(fd, DEVICE_SET_NAME, label) < 0 || ioctl(fd, DEVICE_SET_SIZE, size) < 0)
		return abandon(fd);
	return fd;
}

/* A sandbox may accept F_SEAL_FUTURE_WRITE and still allow write(2). */
static int seal_is_ignored(void)
{
	int fd = memfd_create("probe", MFD_CLOEXEC | MFD_ALLOW_SEALING);
	if (fd < 0)
		return 0;
	int ignored = fcntl(fd, F_ADD_SEALS, F_SEAL_FUTURE_WRITE) == 0 && write(fd, "", 1) == 1;
	close(fd);
	return ignored;
}

int ashmem_set_prot_region(int fd, int prot)
{
	struct region r;

	if (inspect(fd, &r) < 0)
		return -1;
	if (prot & ~(PROT_READ | PROT_WRITE | PROT_EXEC))
		return fail(EINVAL);
	if (r.on_device)
		return ioctl(fd, DEVICE_SET_PROT, (unsigned long)prot);
	if (!(prot & PROT_READ))
		return fail(ENOTSUP);
	if (r.seals & WRITE_SEALS)
		return prot & PROT_WRITE ? fail(EINVAL) : 0;
	if (prot & PROT_WRITE)
		return 0;
	return seal_is_ignored() ? fail(ENOTSUP) : fcntl(fd, F_ADD_SEALS, F_SEAL_FUTURE_WRITE);
}

int ashmem_get_size_region(int fd)
{
	struct region r;

	if (inspect(fd, &r) < 0)
		return -1;
	if (r.on_device)
		return ioctl(fd, DEVICE_GET_SIZE, NULL);
	return r.size > INT_MAX ? fail(EOVERFLOW) : (int)r.size;
}

static int set_pinned(int fd, int pinned, size_t offset, size_t len)
{
	size_t page = (size_t)sysconf(_SC_PAGESIZE), end;
	struct region r;

	if (inspect(fd, &r) < 0)
		return -1;
	if (r.on_device) {
		struct device_range range = {(uint32_t)offset, (uint32_t)len};

		if (range.offset != offset || range.len != len)
			return fail(EINVAL);
		return ioctl(fd, pinned ? DEVICE_PIN : DEVICE_UNPIN, &range);
	}
	end = (r.size + page - 1) / page * page;
	if (offset % page || len % page || offset > end || len > end - offset)
		return fail(EINVAL);
	return ASHMEM_NOT_PURGED;
}

int ashmem_pin_region(int fd, size_t offset, size_t len)
{
	return set_pinned(fd, 1, offset, len);
}

int ashmem_unpin_region(int fd, size_t offset, size_t len)
{
	return set_pinned(fd, 0, offset, len);
}

int ashmem_valid(int fd)
{
	struct region r;

	return inspect(fd, &r) == 0;
}
