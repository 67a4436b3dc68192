# Unpacks FALCONN's pinned source release and sets FALCONN to its folder.
# The environment variable OFFERSET_FALCONN_ARCHIVE names a local copy, for builds without network.
set(version 1.3.1)
set(sha256 00cf778a97e9f2d9b501e86c16ff6f39528d70142302028675b3947e4a565eef)
set(folder ${CMAKE_BINARY_DIR}/falconn)
set(FALCONN ${folder}/FALCONN-${version})

if(NOT EXISTS ${FALCONN}/LICENSE.txt)
  set(archive "$ENV{OFFERSET_FALCONN_ARCHIVE}")
  if(NOT archive)
    file(WRITE ${folder}/requirement.txt "falconn==${version} --hash=sha256:${sha256}\n")
    execute_process(
      COMMAND ${Python_EXECUTABLE} -m pip download --quiet --no-deps --no-build-isolation
              --require-hashes --requirement ${folder}/requirement.txt --dest ${folder}
      RESULT_VARIABLE failed)
    if(failed)
      message(FATAL_ERROR "Could not download falconn==${version}. To build without network, "
                          "set OFFERSET_FALCONN_ARCHIVE to a copy of FALCONN-${version}.tar.gz.")
    endif()
    file(GLOB archive ${folder}/*.tar.gz)
  endif()
  file(SHA256 ${archive} found)
  if(NOT found STREQUAL sha256)
    message(FATAL_ERROR "${archive} has SHA-256 ${found}; expected ${sha256}.")
  endif()
  file(ARCHIVE_EXTRACT INPUT ${archive} DESTINATION ${folder})
endif()
