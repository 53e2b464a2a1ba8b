/* Uses the library as a plain C program would. Prints each failed check and exits with 1 if any. */
#define _GNU_SOURCE

#include "ashmem.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#define RW (PROT_READ | PROT_WRITE)
#define CHECK(condition) check(condition, #condition, __LINE__)
#define FAILS(call, error) (errno = 0, CHECK((call) == -1 && errno == (error)))

static int failures;
static size_t page;

static int check(int ok, const char *text, int line)
{
	if (!ok) {
		fprintf(stderr, "line %d: %s (errno: %s)\n", line, text, strerror(errno));
		failures++;
	}
	return ok;
}

static char *map(int fd, int prot)
{
	return mmap(NULL, page, prot, MAP_SHARED, fd, 0);
}

/* What follows holds for a region of either kind. */

static void test_shared_with_a_child(void)
{
	int fd = ashmem_create_region("shared", page + 1), status = -1;
	char *mine = map(fd, RW);
	pid_t child;

	CHECK(ashmem_valid(fd) == 1);
	CHECK(ashmem_get_size_region(fd) == (int)page + 1);
	CHECK(fcntl(fd, F_GETFD) == FD_CLOEXEC);
	if (!CHECK(mine != MAP_FAILED))
		return;
	CHECK(mine[0] == 0 && mine[page - 1] == 0);
	child = fork();
	if (child == 0) {
		strcpy(map(fd, RW), "from the child");
		_exit(0);
	}
	CHECK(waitpid(child, &status, 0) == child && status == 0);
	CHECK(strcmp(mine, "from the child") == 0);
	munmap(mine, page);
	close(fd);
}

static void test_protection_only_narrows(void)
{
	int fd = ashmem_create_region(NULL, page);
	char *writer, *reader;

	FAILS(ashmem_set_prot_region(fd, 0x1000), EINVAL);
	CHECK(ashmem_set_prot_region(fd, RW) == 0);
	writer = map(fd, RW);
	CHECK(ashmem_set_prot_region(fd, PROT_READ) == 0);
	CHECK(ashmem_set_prot_region(fd, PROT_READ) == 0);
	FAILS(ashmem_set_prot_region(fd, RW), EINVAL);
	CHECK(map(fd, RW) == MAP_FAILED);
	reader = map(fd, PROT_READ);
	if (!CHECK(writer != MAP_FAILED && reader != MAP_FAILED))
		return;
	FAILS(mprotect(reader, page, RW), EACCES);
	writer[0] = 'w';
	CHECK(reader[0] == 'w');
	munmap(writer, page);
	munmap(reader, page);
	close(fd);
}

static void test_pinning(void)
{
	int fd = ashmem_create_region("pins", 2 * page + 1);
	char *bytes = map(fd, RW);

	if (!CHECK(bytes != MAP_FAILED))
		return;
	bytes[0] = 'p';
	CHECK(ashmem_unpin_region(fd, 0, 0) == 0);
	CHECK(ashmem_pin_region(fd, 0, 3 * page) == ASHMEM_NOT_PURGED);
	CHECK(bytes[0] == 'p');
	FAILS(ashmem_pin_region(fd, 1, page), EINVAL);
	FAILS(ashmem_unpin_region(fd, 0, page - 1), EINVAL);
	FAILS(ashmem_pin_region(fd, page, 3 * page), EINVAL);
	FAILS(ashmem_unpin_region(fd, 4 * page, 0), EINVAL);
	FAILS(ashmem_pin_region(fd, page, SIZE_MAX - page + 1), EINVAL);
	munmap(bytes, page);
	close(fd);
}

static void check_no_region(int fd, int error)
{
	CHECK(ashmem_valid(fd) == 0);
	FAILS(ashmem_get_size_region(fd), error);
	FAILS(ashmem_set_prot_region(fd, PROT_READ), error);
	FAILS(ashmem_pin_region(fd, 0, 0), error);
	FAILS(ashmem_unpin_region(fd, 0, 0), error);
	close(fd);
}

static void test_other_descriptors(void)
{
	int ends[2];

	check_no_region(-1, EBADF);
	check_no_region(open("/dev/null", O_RDWR), ENOTTY);
	check_no_region(memfd_create("unsealed", MFD_ALLOW_SEALING), ENOTTY);
	if (!CHECK(pipe(ends) == 0))
		return;
	check_no_region(ends[0], ENOTTY);
	close(ends[1]);
}

static void test_failure_to_create(void)
{
	struct rlimit old, none;

	FAILS(ashmem_create_region("empty", 0), EINVAL);
	FAILS(ashmem_create_region("huge", SIZE_MAX), EINVAL);
	FAILS(ashmem_create_memfd_region("empty", 0), EINVAL);
	getrlimit(RLIMIT_NOFILE, &old);
	none = (struct rlimit){0, old.rlim_max};
	setrlimit(RLIMIT_NOFILE, &none);
	FAILS(ashmem_create_region("one too many", page), EMFILE);
	setrlimit(RLIMIT_NOFILE, &old);
}

static void test_long_name(void)
{
	char name[1000];
	int fd;

	memset(name, 'n', sizeof name - 1);
	name[sizeof name - 1] = 0;
	fd = ashmem_create_region(name, 1);
	CHECK(ashmem_valid(fd));
	close(fd);
}

/* And this for a memfd alone. */

static void test_memfd(void)
{
	int fd = ashmem_create_memfd_region("large", (size_t)INT_MAX + 1);

	FAILS(ashmem_get_size_region(fd), EOVERFLOW);
	FAILS(ftruncate(fd, 1), EPERM);
	FAILS(ftruncate(fd, (off_t)INT_MAX + 2), EPERM);
	FAILS(ashmem_set_prot_region(fd, PROT_NONE), ENOTSUP);
	CHECK(ashmem_set_prot_region(fd, PROT_READ | PROT_EXEC) == 0);
	FAILS(write(fd, "x", 1), EPERM);
	close(fd);
}

static int open_descriptors(void)
{
	int count = 0;

	for (int fd = 0; fd < 256; fd++)
		count += fcntl(fd, F_GETFD) >= 0;
	return count;
}

int main(void)
{
	int before = open_descriptors();

	page = (size_t)sysconf(_SC_PAGESIZE);
	test_shared_with_a_child();
	test_protection_only_narrows();
	test_pinning();
	test_other_descriptors();
	test_failure_to_create();
	test_long_name();
	test_memfd();
	CHECK(open_descriptors() == before);
	return failures != 0;
}
