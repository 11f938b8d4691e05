/* Looks a name up 200 times with musl, and prints how often that worked. */
#include <netdb.h>
#include <stdio.h>

int main(int argc, char **argv) {
  int found = 0;
  for (int i = 0; i < 200; i++) {
    struct addrinfo *list;
    if (getaddrinfo(argv[1], 0, 0, &list) != 0) continue;
    found++;
    freeaddrinfo(list);
  }
  printf("%d\n", found);
  return 0;
}
